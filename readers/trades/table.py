"""What tables of orders and of trades share: their times, names, energies and prices."""

import re
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec import Struct, field

from ...ledger.errors import InputError
from ...ledger.events import MAX_PRICE
from ...ledger.events.codec import is_name
from ..meters.units import unit_to_heading
from ..tables import Column, Table, TableOptions, read_table
from ..tables.cells import NULLS, fold
from ..tables.numbers import read_numbers
from .headings import ORDER_HEADINGS, TRADE_HEADINGS, WH_PER, Headings, matching, units_in
from .times import read_times

MAX_ROWS = 5_000_000
_COLUMNS = sorted({*ORDER_HEADINGS, *TRADE_HEADINGS, "clock"})
_VOID = re.compile(r"cancell?ed|rejected|failed|void(ed)?|reverted|expired|storniert")


class MarketTableOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What a table of orders or trades may leave open."""

    columns: dict[str, str] = field(default_factory=dict)
    energy_unit: Literal["Wh", "kWh", "MWh"] | None = None
    price_per: Literal["Wh", "kWh", "MWh"] | None = None
    buy_sign: Literal["positive", "negative"] | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None


def _open(path: Path, headings: Headings, options: MarketTableOptions, section: str) -> Table:
    if unknown := options.columns.keys() - set(_COLUMNS):
        raise InputError(f"no column is called {min(unknown)!r} here; the names are {', '.join(_COLUMNS)}")

    def spell(option: str) -> str:
        return (
            f"{section}.{option}{'s' * (option == 'column')}" if section else f"--{option.replace('_', '-')}"
        )

    reading = TableOptions(
        encoding=options.encoding,
        sheet=options.sheet,
        decimal=options.decimal,
        date_order=options.date_order,
        timezone=options.timezone,
        columns=options.columns,
        spell=spell,
    )
    table = read_table(path, {name: tuple(filter(None, texts)) for name, texts in headings.items()}, reading)
    if len(table) > MAX_ROWS:
        raise table.error(f"more than the limit of {MAX_ROWS:,} rows")
    if not len(table):
        raise table.error("there is a header but no row")
    present = [column.name for column in table.columns]
    table.synonyms = {name: matching(name, (*texts, name), present) for name, texts in headings.items()}
    return _without_void(table) if "status" in headings else table


def _without_void(table: Table) -> Table:
    if (status := table.find("status")) is None:
        return table
    labels, codes = status.labels()
    void = np.array([bool(_VOID.fullmatch(fold(label))) for label in labels])[codes]
    if void.all():
        raise table.error("every trade is cancelled or failed", None, status)
    kept = ", ".join([repr(label[:20]) for label in labels if not _VOID.fullmatch(fold(label))][:8])
    table.note(f"by {status}, {void.sum():,} cancelled or failed rows are left out; {kept} are kept")
    return table.select(~void)


class MarketTable:
    """`times` holds step numbers, or else seconds since 1970. `slot_s` is given only if the user set it."""

    def __init__(
        self, path: Path, headings: Headings, options: MarketTableOptions, section: str, slot_s: int | None
    ) -> None:
        self.options, self._slot_s = options, slot_s
        self.table = _open(path, headings, options, section)
        self.lines: list[int] = self.table.lines.tolist()
        self.currency = self._currency()
        self.in_steps, times, self._time_columns = read_times(self.table, slot_s)
        self.times: list[int] = times.astype(np.int64).tolist()

    @property
    def assumptions(self) -> list[str]:
        """How the table was read, apart from what is plain from the file."""
        table = self.table
        read = [*(table.find(name) for name in table.synonyms if name != "time"), *self._time_columns]
        unread = [repr(each.name[:40]) for each in table.columns if each.name and each not in read]
        advice = f"columns not read: {', '.join(unread[:20])}; {self._spell('column')} can name one"
        return [note for note in table.notes if not note.startswith("utf-")] + [advice] * bool(unread)

    def _currency(self) -> str | None:
        if (column := self.table.find("currency")) is None:
            return None
        found = sorted({label.upper() for label in column.labels()[0] if label.lower() not in NULLS})
        if len(found) > 1:
            raise self.table.error(f"{found[0]!r} and {found[1]!r} are mixed; use one currency", None, column)
        return next(
            (text if re.fullmatch("[A-Z]{3}", text) else units_in(text).currency for text in found), None
        )

    def names(self, name: str) -> list[str]:
        column = self.table.require(name)
        names = column.texts()
        for text in dict.fromkeys(names):
            if not is_name(text):
                problem = "a name of 1 to 64 bytes without control characters is needed here"
                raise self.table.error(problem, names.index(text), column)
        return names

    def labels(self, name: str) -> list[str]:
        """Ids, if the table has them. A spreadsheet may have turned 7 into 7.0."""
        column = self.table.find(name)
        texts = [""] * len(self.lines) if column is None else column.texts()
        return [
            "" if text.lower() in NULLS else re.sub(r"^(\d+)[.,]0+$", r"\1", text)[:200] for text in texts
        ]

    def energies_wh(self) -> np.ndarray:
        column = unit_to_heading(self.table, self.table.require("energy"))
        numbers, unit = read_numbers(self.table, column, required=True), units_in(column.name).energy
        if unit is None and (units := self.table.find("unit")) is not None:
            labels, codes = units.labels()
            if all(named := [units_in(label).energy or "" for label in labels]):
                return np.rint(numbers * np.array([self._wh_per(each, units) for each in named])[codes])
            if any(named):
                raise self.table.error(
                    "the unit is not known", int((codes == named.index("")).argmax()), units
                )
        if (unit := unit or self.options.energy_unit) is None:
            self.table.note(
                f"{column} names no unit and is read as kWh; {self._spell('energy_unit')} changes that"
            )
        return np.rint(numbers * self._wh_per((unit or "kWh").lower(), column))

    def _wh_per(self, unit: str, column: Column) -> float:
        if unit.endswith("h"):
            return WH_PER[unit]
        if self._slot_s is None:
            raise self.table.error(
                "this is power, so give the time that it lasts with --slot-minutes", None, column
            )
        self.table.note(f"{column} gives power, which is taken to last for the slot")
        return WH_PER[unit] * self._slot_s / 3600

    def prices_micro(self, column: Column, like: Column | None = None) -> np.ndarray:
        """In millionths of the currency per kWh.

        A charge is `like` the price: it has the price's units unless it names its own, and NaN if it is empty.
        """
        unit = units_in(column.name).energy or (like and units_in(like.name).energy) or self.options.price_per
        if unit is None and like is None:
            self.table.note(f"{column} is read as a price per kWh; {self._spell('price_per')} changes that")
        rates = self.amounts_micro(column, like) * 1e3 / self._wh_per((unit or "kWh").lower(), column)
        return self.within(np.rint(rates), MAX_PRICE, column)

    def amounts_micro(self, column: Column, like: Column | None = None) -> np.ndarray:
        """In millionths of the currency."""
        units = units_in(column.name)
        self.currency = (
            self.currency or units.currency or units_in(re.sub("[^€£]", "", column.text(0))).currency
        )
        micro_per = units.micro_per or (like and units_in(like.name).micro_per) or 1e6
        return read_numbers(self.table, column, required=like is None) * micro_per

    def within(self, numbers: np.ndarray, most: float, column: Column) -> np.ndarray:
        if (large := np.flatnonzero(np.abs(numbers) > most)).size:
            raise self.table.error("the number is too large; check the column's unit", int(large[0]), column)
        return numbers

    def _spell(self, option: str) -> str:
        return self.table.options.spell(option)
