"""What tables of orders and of trades share: their times, names, energies and prices."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, field

from ...ledger.clock import DAY_S
from ...ledger.errors import InputError
from ...ledger.events import MAX_PRICE
from ...ledger.events.codec import is_name
from ..tables import Column, Table, read_table
from ..tables.cells import NULLS
from ..tables.numbers import read_numbers
from ..tables.table import as_flag, table_options
from ..tables.times import read_instants
from ..tables.units import SPELLED, WH_PER_UNIT, is_power, unit_to_heading
from .headings import (
    ORDER_HEADINGS,
    POOL_HEADINGS,
    TRADE_HEADINGS,
    Headings,
    is_outcome_flag,
    is_rate,
    is_result,
    matching,
    resembling,
    units_in,
)
from .status import holds_flags
from .times import read_times

MAX_ROWS = 5_000_000
_EVERY_HEADING = ORDER_HEADINGS | POOL_HEADINGS | TRADE_HEADINGS
_COLUMNS = sorted({*_EVERY_HEADING, "clock"})

Needed = np.ndarray | bool  # the rows that must have a number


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
    money_scale: Annotated[float, Meta(gt=0, le=1e6)] | None = None


def open_table(path: Path, headings: Headings, options: MarketTableOptions, section: str = "") -> Table:
    """`section` is the scenario table that holds the options. A column mapped to no heading is not read."""
    if unknown := options.columns.keys() - set(_COLUMNS):
        raise InputError(f"no column is called {min(unknown)!r} here; the names are {', '.join(_COLUMNS)}")
    if options.money_scale is not None and not 0 < options.money_scale <= 1e6:
        raise InputError("--money-scale is what one of the table's units of money is worth, such as 0.01")

    def spell(option: str) -> str:
        return f"{section}.{option}{'s' * (option == 'column')}" if section else as_flag(option)

    columns = {name: heading for name, heading in options.columns.items() if heading}
    reading = replace(table_options(options, spell), columns=columns)
    table = read_table(path, {name: tuple(filter(None, texts)) for name, texts in headings.items()}, reading)
    if len(table) > MAX_ROWS:
        raise table.error(f"more than the limit of {MAX_ROWS:,} rows")
    if not len(table):
        raise table.error("there is a header but no row")
    recognise(table, headings, options)
    return table


def recognise(table: Table, headings: Headings, options: MarketTableOptions) -> None:
    """Teach the table which of its headings mean each of these columns."""
    present, results = [column.name for column in table.columns], "status" in headings
    table.synonyms = {
        name: matching(name, (*texts, name), present, results)
        for name, texts in headings.items()
        if options.columns.get(name) != ""
    }
    # Beside `accepted_price`, a column that is headed `price` is not the trade's.
    best = {name: found[0] for name in ("energy", "price") if (found := table.synonyms.get(name))}
    firm = {name: heading for name, heading in best.items() if results and is_result(heading)}
    # Nor is it the rate, beside `price_per_kwh`.
    if len(table.synonyms.get("price", ())) > 1 and is_rate(best["price"]):
        firm["price"] = best["price"]
    given = [table.headed(heading) for heading in table.options.columns.values()]
    firm = {name: heading for name, heading in firm.items() if table.headed(heading) not in given}
    table.options = replace(table.options, columns={**firm, **table.options.columns})
    if table.synonyms.get("status") == []:
        flags = [each.name for each in table.columns if is_outcome_flag(each.name) and holds_flags(each)]
        table.synonyms = {**table.synonyms, "status": flags}
    taken = {column.name for name in table.synonyms if (column := table.find(name))}
    for name, found in table.synonyms.items():
        if table.find(name) is None and len(like := resembling(name, set(present) - taken)) == 1:
            table.synonyms = {**table.synonyms, name: [*found, *like]}
            taken.update(like)


def require_all(table: Table, names: Iterable[str], also: str = "") -> None:
    """Name every missing column in one message."""
    if missing := [name for name in names if table.find(name) is None]:
        option = table.options.spell("column")
        given = " ".join(f"{option} {name}=HEADING" for name in missing)
        raise table.error(
            f"no column for {', '.join(missing)} among {table.headings()}; "
            f"give {given}, with a heading or a column's number{also}"
        )


class MarketTable:
    """`times` holds step numbers, or else seconds since 1970. `slot_s` is the user's, or the table's own."""

    def __init__(self, table: Table, options: MarketTableOptions, slot_s: int | None) -> None:
        self.table, self.options = table, options
        self.needed: set[str] = set()  # the options that said what the table does not
        self.overruling: set[str] = set()  # and those that said otherwise than the table
        self.also_read: list[Column] = []
        self.lines: list[int] = self.table.lines.tolist()
        self.currency = self._currency()
        self.in_steps, times, self._time_columns = read_times(self.table, slot_s)
        self.times: list[int] = times.astype(np.int64).tolist()
        self.slot_s = slot_s or self._stated_length_s()

    def optional(self, name: str) -> Column | None:
        return self.table.find(name) if name in self.table.synonyms else None

    def _stated_length_s(self) -> int | None:
        end = self.optional("end")
        if end is None or self.in_steps or end.kind() != "date":
            return None
        lengths_s, counts = np.unique(read_instants(self.table, end) - self.times, return_counts=True)
        usual_s = int(lengths_s[counts.argmax()])
        return (
            usual_s
            if 60 <= usual_s <= DAY_S and usual_s % 60 == 0 and counts.max() * 2 > len(self.times)
            else None
        )

    @property
    def assumptions(self) -> list[str]:
        """How the table was read, apart from what is plain from the file."""
        table = self.table
        read = [
            *(table.find(name) for name in table.synonyms if name != "time"),
            *self._time_columns,
            *self.also_read,
        ]
        unread = [repr(each.name[:40]) for each in table.columns if each.name and each not in read]
        advice = f"columns not read: {', '.join(unread[:20])}; {self._spell('column')} can name one"
        guesses = [
            f"{column} is read as the {name}; {self._spell('column')} changes that"
            for name, texts in _EVERY_HEADING.items()
            if name not in table.options.columns
            and (column := self.optional(name))
            and resembling(name, [column.name])
            and not matching(name, (*texts, name), [column.name], True)
        ]
        notes = [note for note in table.notes if not note.startswith("utf-")]
        return notes + guesses + [advice] * bool(unread)

    def _currency(self) -> str | None:
        if (column := self.optional("currency")) is None:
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
        column = self.optional(name)
        texts = [""] * len(self.lines) if column is None else column.texts()
        return [
            "" if text.lower() in NULLS else re.sub(r"^(\d+)[.,]0+$", r"\1", text)[:200] for text in texts
        ]

    def energies_wh(self, name: str = "energy", *, required: bool = True) -> np.ndarray:
        """As the table gives them, before any rounding."""
        column = unit_to_heading(self.table, self.table.require(name))
        numbers, stated = read_numbers(self.table, column, required=required), units_in(column.name).energy
        if stated is None and (units := self.optional("unit")) is not None:
            labels, codes = units.labels()
            if all(named := [units_in(label).energy or "" for label in labels]):
                wh_per = [
                    self._wh_per(self._unit("energy_unit", each, units) or each, units) for each in named
                ]
                return numbers * np.array(wh_per)[codes]
            if any(named):
                raise self.table.error(
                    "the unit is not known", int((codes == named.index("")).argmax()), units
                )
        if (unit := self._unit("energy_unit", stated, column)) is None:
            self.table.note(
                f"{column} names no unit and is read as kWh; {self._spell('energy_unit')} changes that"
            )
        return numbers * self._wh_per(unit or "kwh", column)

    def _unit(self, option: str, stated: str | None, column: Column) -> str | None:
        """An option outranks the table, and the conflict is said."""
        if (given := getattr(self.options, option)) is None:
            return stated
        if stated is None:
            self.needed.add(option)
        elif stated != given.lower():
            self.overruling.add(option)
            self.table.note(
                f"{column} says {SPELLED[stated]}, but {self._spell(option)} says {given} and is followed"
            )
        return given.lower()

    def _wh_per(self, unit: str, column: Column) -> float:
        if not is_power(unit):
            return WH_PER_UNIT[unit]
        if self.slot_s is None:
            raise self.table.error(
                "this is power, so give the time that it lasts with --slot-minutes", None, column
            )
        self.table.note(f"{column} gives power, which is taken to last for the slot")
        return WH_PER_UNIT[unit] * self.slot_s / 3600

    def prices_micro(self, column: Column, like: Column | None = None, needed: Needed = True) -> np.ndarray:
        """In millionths of the currency per kWh.

        A charge is `like` the price: it has the price's units unless it names its own, and NaN if it is empty.
        """
        unit = units_in(column.name).energy
        if like is None:
            unit = self._unit("price_per", unit, column)
        else:
            unit = unit or self._unit("price_per", units_in(like.name).energy, like)
        if unit is None and like is None:
            self.table.note(f"{column} is read as a price per kWh; {self._spell('price_per')} changes that")
        rates = self.amounts_micro(column, like, needed) * 1e3 / self._wh_per(unit or "kwh", column)
        return self.within(np.rint(rates), MAX_PRICE, column)

    def amounts_micro(self, column: Column, like: Column | None = None, needed: Needed = True) -> np.ndarray:
        """In millionths of the currency."""
        units = units_in(column.name)
        self.currency = (
            self.currency or units.currency or units_in(re.sub("[^€£]", "", column.text(0))).currency
        )
        amounts = read_numbers(self.table, column) * self.micro_per(column, like)
        if like is not None:
            return amounts
        if (empty := np.flatnonzero(np.isnan(amounts) & needed)).size:
            raise self.table.error("a number is needed here", int(empty[0]), column)
        return np.nan_to_num(amounts)

    def micro_per(self, column: Column, like: Column | None = None) -> float:
        """How many millionths of the currency the column's unit of money is."""
        own, scale = units_in(column.name).micro_per, self.options.money_scale
        if like is not None:
            return own or self.micro_per(like)
        if scale is None:
            return own or 1e6
        if own is None:
            self.needed.add("money_scale")
        elif not math.isclose(own, scale * 1e6):
            self.overruling.add("money_scale")
            said = f"{column} says that its unit is worth {own / 1e6:g}"
            self.table.note(f"{said}, but {self._spell('money_scale')} says {scale:g} and is followed")
        return scale * 1e6

    def within(self, numbers: np.ndarray, most: float, column: Column) -> np.ndarray:
        if (large := np.flatnonzero(np.abs(numbers) > most)).size:
            raise self.table.error("the number is too large; check the column's unit", int(large[0]), column)
        return numbers

    def _spell(self, option: str) -> str:
        return self.table.options.spell(option)
