"""Tables of orders and of trades, as other platforms and spreadsheets give them."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec import Struct, field

from ...ledger.codec import is_name
from ...ledger.errors import InputError
from ...ledger.events import MAX_PRICE, MAX_WH, Side
from ...tables import Column, Table, TableOptions, read_table
from ...tables.cells import NULLS, fold, normalise

MAX_ROWS = 5_000_000
UNLIMITED_WH = 1e12  # no real order is this large; platforms write "any amount" as a huge number
_LARGEST_STEP = 10**7  # a larger number is a time stamp

_WH_PER = {"Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
_MONEY = ("eur", "gbp", "usd", "aud", "chf", "cad", "nzd", "sek", "nok", "dkk", "pln", "czk", "inr", "jpy")
_SYMBOLS = {"€": "EUR", "£": "GBP"}
_CENTS = ("c", "ct", "cent", "cents", "p", "pence", "rp", "ore", "eurct")
_SIDES = {
    word: side
    for side, words in (
        ("buy", "buy b bid buyer buying purchase demand kauf koop achat acquisto compra"),
        ("sell", "sell s ask a offer seller selling sale supply verkauf verkoop vente vendita venta"),
    )
    for word in words.split()
}


def _with_units(names: str, units: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"{name} {unit}" for name in names.split(",") for unit in ("", *units))


def _party(roles: str) -> tuple[str, ...]:
    return _with_units(roles, ("name", "id", "actor", "agent", "meter", "address"))


_PRICE_UNITS = [
    f"{money} {per}{energy}"
    for money in ("", "micro", *_MONEY, *_CENTS)
    for energy in _WH_PER
    for per in ("", "per ")
] + list(_MONEY + _CENTS)
_TIME = (
    "slot start,delivery start,delivery time,interval start,period start,start time,time slot,start,timestamp,"
    "datetime,date time,time utc,timestamp utc,trade time,creation time,created at,executed at,date,step,"
    "time step,slot,period,interval,t,zeitstempel,zeit,datum,tijd"
)
_COMMON = {
    "time": tuple(_TIME.split(",")),
    "energy": _with_units("energy,quantity,qty,volume,traded energy,energie,menge", _WH_PER) + tuple(_WH_PER),
    "price": _with_units(
        "price,unit price,rate,trade price,trade rate,clearing price,limit price,preis,prijs,prix",
        _PRICE_UNITS,
    ),
}
_ORDER_HEADINGS = _COMMON | {
    "trader": _party("trader,actor,participant,household,agent,user,member,home,load,meter,peer,customer"),
    "side": ("type", "order type", "direction", "buy sell", "bid ask", "action", "kind"),
    "max_charge": _with_units("max charge", _PRICE_UNITS),
    "id": ("order id", "order"),
}
_TRADE_HEADINGS = _COMMON | {
    "buyer": (*_party("buyer,consumer,purchaser,kaufer,koper"), "bid actor", "bidder", "to", "receiver"),
    "seller": (*_party("seller,producer,prosumer,verkaufer,verkoper"), "ask actor", "from", "sender"),
    "total": _with_units("total,total price,total cost,cost,value", _MONEY),
    "fee": _with_units("included grid fee", _PRICE_UNITS),
    "id": ("trade id", "match id", "transaction id", "tx id", "tx hash", "deal id"),
    "bid": ("bid id", "buy order id", "buy order", "bid order id"),
    "ask": ("ask id", "offer id", "sell order id", "sell order", "ask order id"),
}
_COLUMNS = sorted({*_ORDER_HEADINGS, *_TRADE_HEADINGS, "clock"})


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


class MarketTable:
    """What tables of orders and of trades share. `times` holds step numbers, or else seconds since 1970."""

    def __init__(
        self, path: Path, headings: Mapping[str, Iterable[str]], options: MarketTableOptions, section: str
    ) -> None:
        if unknown := options.columns.keys() - set(_COLUMNS):
            raise InputError(
                f"no column is called {min(unknown)!r} here; the names are {', '.join(_COLUMNS)}"
            )

        def spell(option: str) -> str:
            return (
                f"{section}.{option}{'s' * (option == 'column')}"
                if section
                else f"--{option.replace('_', '-')}"
            )

        self.options = options
        reading = TableOptions(
            encoding=options.encoding,
            sheet=options.sheet,
            decimal=options.decimal,
            date_order=options.date_order,
            timezone=options.timezone,
            columns=options.columns,
            spell=spell,
        )
        self.table: Table = read_table(path, {key: tuple(names) for key, names in headings.items()}, reading)
        if len(self.table) > MAX_ROWS:
            raise self.table.error(f"more than the limit of {MAX_ROWS:,} rows")
        if not len(self.table):
            raise self.table.error("there is a header but no row")
        self.lines: list[int] = self.table.lines.tolist()
        self.currency: str | None = None
        self._date: Column | None = None
        self.in_steps, self.times = self._times()

    @property
    def assumptions(self) -> list[str]:
        """How the table was read, apart from what is plain from the file."""
        table = self.table
        read = [*map(table.find, [*table.synonyms, "clock"]), self._date]
        unread = [repr(each.name[:40]) for each in table.columns if each.name and each not in read]
        advice = f"columns not read: {', '.join(unread[:20])}; {self._spell('column')} can name one"
        return [note for note in table.notes if not note.startswith("utf-")] + [advice] * bool(unread)

    def _times(self) -> tuple[bool, list[int]]:
        table, time = self.table, self.table.require("time")
        clock, date = table.find("clock"), table.headed("date") or table.headed("datum")
        if time.kind() == "clock" and date is not None:
            time, clock = date, time
            self._date = date
        if time.kind() == "number" and (numbers := table.numbers(time, required=True)).max() <= _LARGEST_STEP:
            if (odd := np.flatnonzero((numbers != np.rint(numbers)) | (numbers < 0))).size:
                raise table.error("a step is a whole number from 0", int(odd[0]), time)
            return True, numbers.astype(np.int64).tolist()
        return False, table.times(time, clock).astype(np.int64).tolist()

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
        column = self.table.require("energy")
        unit = _unit_in(column.name) or self.options.energy_unit
        if unit is None:
            self.table.note(
                f"{column} names no unit and is read as kWh; {self._spell('energy_unit')} changes that"
            )
        return np.rint(self.table.numbers(column, required=True) * _WH_PER[unit or "kWh"])

    def prices_micro(self, column: Column, *, required: bool = True) -> np.ndarray:
        """In millionths of the currency per kWh. An empty cell is NaN, if that is allowed."""
        unit = _unit_in(column.name) or self.options.price_per
        if unit is None and required:
            self.table.note(f"{column} is read as a price per kWh; {self._spell('price_per')} changes that")
        numbers = self.table.numbers(column, required=required)
        return self.within(
            np.rint(numbers * self.micro_per(column) * 1e3 / _WH_PER[unit or "kWh"]), MAX_PRICE, column
        )

    def micro_per(self, column: Column) -> float:
        """How many millionths of the currency the column's money unit is."""
        words = re.findall(r"[a-z]+|[¢€£]", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", column.name)))
        named = (_SYMBOLS.get(word, word.upper()) for word in words if word in _MONEY or word in _SYMBOLS)
        self.currency = self.currency or next(named, None)
        return 1 if "micro" in words else 1e4 if {*_CENTS, "¢"} & set(words) else 1e6

    def within(self, numbers: np.ndarray, most: float, column: Column) -> np.ndarray:
        if (large := np.flatnonzero(np.abs(numbers) > most)).size:
            raise self.table.error("the number is too large; check the column's unit", int(large[0]), column)
        return numbers

    def _spell(self, option: str) -> str:
        return self.table.options.spell(option)


def _unit_in(heading: str) -> str | None:
    text = normalise(heading)
    return next((unit for unit in ("kWh", "MWh", "Wh") if text.endswith(unit.lower())), None)


class OrderRow(Struct, frozen=True, gc=False):
    line: int
    time: int
    trader: str
    side: Side
    energy_wh: int | None  # None is unlimited
    price_micro_per_kwh: int
    max_charge_micro_per_kwh: int | None
    id: str


class TradeRow(Struct, frozen=True, gc=False):
    line: int
    time: int
    buyer: str
    seller: str
    energy_wh: int
    price_micro_per_kwh: int
    fee_micro_per_kwh: int
    id: str
    bid: str
    ask: str


def read_trades(path: Path, options: MarketTableOptions) -> tuple[MarketTable, list[TradeRow]]:
    source = MarketTable(path, _TRADE_HEADINGS, options, "")
    table = source.table
    energy_wh = source.within(source.energies_wh(), MAX_WH, table.require("energy"))
    if (negative := np.flatnonzero(energy_wh < 0)).size:
        raise table.error("a trade's energy cannot be negative", int(negative[0]), table.require("energy"))
    if table.find("price") is None and (total := table.find("total")) is not None:
        table.note(f"prices are {total} divided by the energy")
        totals_micro = table.numbers(total, required=True) * source.micro_per(total)
        price = source.within(np.rint(totals_micro * 1e3 / np.maximum(energy_wh, 1)), MAX_PRICE, total)
    else:
        price = source.prices_micro(table.require("price"))
    fee_column = table.find("fee")
    fee = 0 * price if fee_column is None else np.nan_to_num(source.prices_micro(fee_column, required=False))
    numbers = (each.astype(np.int64).tolist() for each in (energy_wh, price, fee))
    names, labels = map(source.names, ("buyer", "seller")), map(source.labels, ("id", "bid", "ask"))
    return source, list(map(TradeRow, source.lines, source.times, *names, *numbers, *labels))


def read_orders(
    path: Path, options: MarketTableOptions, section: str = "", trades: Iterable[TradeRow] = ()
) -> tuple[MarketTable, list[OrderRow]]:
    """`section` is the scenario table that holds the options. `trades` may settle which sign is a bid."""
    source = MarketTable(path, _ORDER_HEADINGS, options, section)
    table, energy_wh, traders = source.table, source.energies_wh(), source.names("trader")
    sides = _sides(source, energy_wh, traders, trades)
    unlimited = np.abs(energy_wh) >= UNLIMITED_WH
    energy_wh = source.within(np.where(unlimited, 0, np.abs(energy_wh)), MAX_WH, table.require("energy"))
    price = source.prices_micro(table.require("price"))
    column = table.find("max_charge")
    max_charge = np.nan * price if column is None else source.prices_micro(column, required=False)
    sizes = [
        None if flag else int(wh) for wh, flag in zip(energy_wh.tolist(), unlimited.tolist(), strict=True)
    ]
    caps = [int(cap) if cap == cap else None for cap in max_charge.tolist()]
    prices, ids = price.astype(np.int64).tolist(), source.labels("id")
    return source, list(map(OrderRow, source.lines, source.times, traders, sides, sizes, prices, caps, ids))


def _sides(
    source: MarketTable, energy_wh: np.ndarray, traders: list[str], trades: Iterable[TradeRow]
) -> list[Side]:
    table = source.table
    column = table.find("side") if (energy_wh < 0).any() else table.require("side")
    if column is None:
        signs = np.sign(energy_wh)
    elif column.kind() == "number":
        signs = table.numbers(column, required=True)
        if (odd := np.flatnonzero(np.abs(signs) != 1)).size:
            raise table.error("a side is buy or sell, or 1 or -1", int(odd[0]), column)
    else:
        sides = [_SIDES.get(normalise(text)) for text in column.texts()]
        if None in sides:
            raise table.error("a side is buy or sell, bid or ask, or 1 or -1", sides.index(None), column)
        return ["buy" if side == "buy" else "sell" for side in sides]
    buy_sign = _buy_sign(source, list(zip(source.times, traders, signs.tolist(), strict=True)), trades)
    table.note(f"a {'positive' if buy_sign > 0 else 'negative'} sign is read as a bid")
    return ["buy" if sign == buy_sign else "sell" for sign in signs.tolist()]


def _buy_sign(source: MarketTable, quotes: list[tuple[int, str, float]], trades: Iterable[TradeRow]) -> int:
    if source.options.buy_sign is not None:
        return 1 if source.options.buy_sign == "positive" else -1
    quoted, votes = set(quotes), [0, 0]
    for trade in trades:
        for sign in (1, -1):
            votes[sign < 0] += {(trade.time, trade.buyer, sign), (trade.time, trade.seller, -sign)} <= quoted
    if max(votes) > 2 * min(votes):
        return 1 if votes[0] > votes[1] else -1
    if all(map(source.table.headed, ("type", "actor_id", "cluster"))):  # the simulator "simply"
        return -1
    option = source.table.options.spell("buy_sign")
    raise source.table.error(
        f"the sides are signs, and platforms differ on which buys; set {option} to positive or negative"
    )
