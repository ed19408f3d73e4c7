"""Reads the files of an import and settles what they leave open: the calendar, the parties and the feeder."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from msgspec import field
from msgspec.structs import replace

from ...engine.markets.money import RETAILER
from ...ledger.clock import Time, make_calendar, parse_time
from ...ledger.errors import InputError
from ...ledger.events import Calendar
from ...readers.assignment import Directory, assign_loads, respellings
from ...readers.meters import Meter, MeterOptions, read_meters
from ...readers.tables.cells import natural_key, normalise
from ...readers.trades.rows import Fee, OrderRow, TradeRow, read_orders, read_trades
from ...readers.trades.table import MarketTableOptions
from ...validators.grid.feeder import Feeder
from ...validators.grid.importers import read_feeder

MAX_SLOTS = 200_000
MAX_TRADERS = 5_000
_GRID_NAMES = {"marketmaker", "retailer", "grid", "utility"}
_DEFAULT_START = datetime(2000, 1, 1)


class ImportSettings(MarketTableOptions, frozen=True, kw_only=True):
    """These settings say how a table of trades is read. Each field is also a flag of `wattledger import`."""

    order_columns: dict[str, str] = field(default_factory=dict)
    start: Time | None = None
    slot_minutes: int | None = None
    currency: str | None = None
    fee: Fee | None = None
    retailer: str | None = None
    assign: Literal["name", "order"] = "name"
    mapping: Path | None = None


class Sources:
    """The rows by slot, with the party that stands for the grid renamed to the retailer."""

    def __init__(self, trades: Path, orders: Path | None, settings: ImportSettings) -> None:
        self._settings = settings
        slot_s = 60 * settings.slot_minutes if settings.slot_minutes else None
        table, trade_rows = read_trades(trades, settings, slot_s, settings.fee)
        tables, order_rows = [table], []
        if orders is not None:
            other, order_rows = read_orders(
                orders, replace(settings, columns=settings.order_columns), slot_s, "", trade_rows
            )
            if other.in_steps != table.in_steps:
                raise InputError(f"one of {trades} and {orders} has step numbers and the other times of day")
            tables.append(other)
        self.notes = [f"{each.table.path.name}: {note}" for each in tables for note in each.assumptions]
        self.currency = settings.currency or table.currency or "XXX"
        if self.currency == "XXX":
            self.notes.append("no currency is named, so amounts are in XXX; --currency changes that")
        times = sorted({time for each in tables for time in each.times})
        self._in_steps, self._first = table.in_steps, times[0]
        self.calendar = self._calendar(times)
        self.slots = self._slot(times[-1]) + 1
        if self.slots > MAX_SLOTS:
            raise InputError(
                f"{trades} spans {self.slots:,} slots, over the limit of {MAX_SLOTS:,}; check its times"
            )
        self._sort(trade_rows, order_rows)
        self._note_recurring_ids()

    def _calendar(self, times: Sequence[int]) -> Calendar:
        settings, zone = self._settings, self._settings.timezone or "UTC"
        spacing_s = 0 if self._in_steps else math.gcd(*(time - times[0] for time in times))
        slot_s = 60 * (
            settings.slot_minutes or (spacing_s // 60 if spacing_s in (300, 600, 1800, 3600) else 15)
        )
        if not 60 <= slot_s <= 86_400:
            raise InputError("--slot-minutes must be from 1 to 1440")
        if settings.start is not None:
            start = parse_time(settings.start)
        elif self._in_steps:
            start = _DEFAULT_START
            self.notes.append(
                f"step {times[0]} is taken to start at {start.isoformat()}; --start changes that"
            )
        elif not 0 < times[0] < 2**33:
            raise InputError("the first time in the tables is outside the years 1971 to 2200")
        else:
            first_s = times[0] if spacing_s and spacing_s % slot_s == 0 else times[0] - times[0] % slot_s
            start = datetime.fromtimestamp(first_s, UTC)
        if settings.slot_minutes is None:
            self.notes.append(f"slots are taken to last {slot_s // 60} minutes; --slot-minutes changes that")
        calendar = make_calendar(start, zone, slot_s)
        if not self._in_steps and times[0] < calendar.start:
            raise InputError(f"--start {settings.start} is after the first row")
        return calendar

    def _slot(self, time: int) -> int:
        return time - self._first if self._in_steps else (time - self.calendar.start) // self.calendar.slot_s

    def _sort(self, trades: list[TradeRow], orders: list[OrderRow]) -> None:
        named = [name for row in trades for name in (row.buyer, row.seller)] + [row.trader for row in orders]
        spelled = respellings(named, self.notes)
        names = set(named) - spelled.keys()
        if (retailer := self._settings.retailer) is not None:
            grid = {Directory(sorted(names)).find(retailer, "--retailer", "party in the tables")}
        else:
            grid = {name for name in names if normalise(name) in _GRID_NAMES}
            grid |= {spelled.get(row.trader, row.trader) for row in orders if row.energy_wh is None}
        self.notes += [
            f"{name!r} is billed as the retailer; --retailer names another" for name in sorted(grid)
        ]
        self.households = sorted(names - grid, key=natural_key)
        if len(self.households) > MAX_TRADERS:
            raise InputError(
                f"the tables name {len(self.households):,} traders, over the limit of {MAX_TRADERS:,}"
            )
        grid |= {name for name, usual in spelled.items() if usual in grid}
        renamed = (spelled | dict.fromkeys(grid, RETAILER)).get
        self.trades: defaultdict[int, list[TradeRow]] = defaultdict(list)
        self.orders: defaultdict[int, list[OrderRow]] = defaultdict(list)
        for row in sorted(trades, key=lambda row: row.time):
            slot = self._slot(row.time)
            time_s = self.calendar.start + slot * self.calendar.slot_s if self._in_steps else row.time
            parties = {"buyer": renamed(row.buyer, row.buyer), "seller": renamed(row.seller, row.seller)}
            self.trades[slot].append(replace(row, time=time_s, **parties))
        for order in sorted(orders, key=lambda order: order.time):
            self.orders[self._slot(order.time)].append(
                replace(order, trader=renamed(order.trader, order.trader))
            )

    def _note_recurring_ids(self) -> None:
        """The audit takes one slot at a time, so it cannot see these."""
        firsts: dict[str, tuple[int, int]] = {}
        repeats = [
            (row.line, firsts[row.id][1])
            for slot, rows in self.trades.items()
            for row in rows
            if row.id and firsts.setdefault(row.id, (slot, row.line))[0] != slot
        ]
        if repeats:
            self.notes.append(
                f"trades with the id of one in an earlier slot: {len(repeats):,}, such as line {repeats[0][0]} "
                f"with that of line {repeats[0][1]}; all are billed"
            )

    def feeder(self, path: Path) -> Feeder:
        """The feeder, with each trader's load renamed after it."""
        feeder, settings = read_feeder(path), self._settings
        loads = [load.name for load in feeder.loads]
        assigned = assign_loads(
            self.households, loads, settings.assign, settings.mapping, noun="trader", keys="--"
        )
        traders = {load: name for name, load in assigned.items()}
        taken = {name.casefold() for name in self.households}
        renamed = (
            traders.get(name, f"{name[:50]} (feeder)" if name.casefold() in taken else name) for name in loads
        )
        self.notes += feeder.warnings
        return replace(feeder, loads=tuple(replace(load, name=next(renamed)) for load in feeder.loads))

    def meters(
        self, paths: Sequence[Path], options: MeterOptions, names: Sequence[str]
    ) -> Mapping[str, Meter]:
        """The meters, by the trader or load of the same name."""
        if self._in_steps and self._settings.start is None:
            raise InputError(
                "step numbers cannot be set against meter data without --start, the first step's time"
            )
        options = replace(options, timezone=options.timezone or self._settings.timezone)
        known, found = Directory(names), {}
        data = read_meters(paths, options)
        self.notes += data.warnings
        for meter in data.meters:
            if (name := known.get(meter.id)) is None:
                self.notes.append(f"the meter {meter.id} is left out: no trader or load has its name")
            else:
                found[name] = meter
        if not found:
            raise InputError(f"no meter has the name of a trader, such as {names[0]!r}")
        return found
