"""The rows of a table of orders or of trades, as other platforms and spreadsheets give them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec import Struct

from ...ledger.events import MAX_PRICE, MAX_WH, Side
from ..tables import Column
from ..tables.cells import normalise
from ..tables.numbers import read_numbers
from .headings import ORDER_HEADINGS, TRADE_HEADINGS
from .table import MarketTable, MarketTableOptions

Fee = Literal["included-rate", "included-amount", "added-rate", "added-amount"]

UNLIMITED_WH = 1e12  # no real order is this large; platforms write "any amount" as a huge number
_BUY_FLAGS = ("buying", "isbuy")
_SIDES = {
    word: side
    for side, words in (
        ("buy", "buy b bid buyer buying purchase demand kauf koop achat acquisto compra"),
        ("sell", "sell s ask a offer seller selling sale supply verkauf verkoop vente vendita venta"),
    )
    for word in words.split()
}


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


def read_trades(
    path: Path, options: MarketTableOptions, slot_s: int | None = None, fee: Fee | None = None
) -> tuple[MarketTable, list[TradeRow]]:
    source = MarketTable(path, TRADE_HEADINGS, options, "", slot_s)
    table = source.table
    energy_wh = source.within(source.energies_wh(), MAX_WH, table.require("energy"))
    if (negative := np.flatnonzero(energy_wh < 0)).size:
        raise table.error("a trade's energy cannot be negative", int(negative[0]), table.require("energy"))
    if table.find("price") is None and (column := table.find("total")) is not None:
        table.note(f"prices are {column} divided by the energy")
        price = _rates(source, source.amounts_micro(column), energy_wh, column)
    else:
        price = source.prices_micro(column := table.require("price"))
    fees, added = _fees(source, fee, energy_wh, column)
    price = source.within(price + fees * added, MAX_PRICE, column)
    numbers = (each.astype(np.int64).tolist() for each in (energy_wh, price, fees))
    names, labels = map(source.names, ("buyer", "seller")), map(source.labels, ("id", "bid", "ask"))
    return source, list(map(TradeRow, source.lines, source.times, *names, *numbers, *labels))


def _rates(
    source: MarketTable, amounts_micro: np.ndarray, energy_wh: np.ndarray, column: Column
) -> np.ndarray:
    return source.within(np.rint(amounts_micro * 1e3 / np.maximum(energy_wh, 1)), MAX_PRICE, column)


def _fees(
    source: MarketTable, fee: Fee | None, energy_wh: np.ndarray, price: Column
) -> tuple[np.ndarray, bool]:
    """Each trade's fee per kWh, and whether it comes on top of the price."""
    table, none = source.table, (0 * energy_wh, False)
    column = table.require("fee") if fee else table.find("fee")
    if column is None or not np.nan_to_num(read_numbers(table, column)).any():
        return none
    if fee is None and normalise(column.name) == "includedgridfee":  # the simulator "simply"
        fee = "included-rate"
    if fee is None:
        doubt = (
            f"{column} may be a rate or an amount, and included in the price or added to it; "
            "say which with --fee, as in --fee added-rate"
        )
        if "fee" in source.options.columns:
            raise table.error(doubt)
        table.note(f"no fee is billed: {doubt}")
        return none
    if fee.endswith("rate"):
        rates = source.prices_micro(column, price)
    else:
        rates = _rates(source, source.amounts_micro(column, price), energy_wh, column)
    return np.nan_to_num(rates), fee.startswith("added")


def read_orders(
    path: Path,
    options: MarketTableOptions,
    slot_s: int | None,
    section: str = "",
    trades: Iterable[TradeRow] = (),
) -> tuple[MarketTable, list[OrderRow]]:
    """`section` is the scenario table that holds the options. `trades` may settle which sign is a bid."""
    source = MarketTable(path, ORDER_HEADINGS, options, section, slot_s)
    table, energy_wh, traders = source.table, source.energies_wh(), source.names("trader")
    sides = _sides(source, energy_wh, traders, trades)
    unlimited = np.abs(energy_wh) >= UNLIMITED_WH
    energy_wh = source.within(np.where(unlimited, 0, np.abs(energy_wh)), MAX_WH, table.require("energy"))
    price = source.prices_micro(table.require("price"))
    column = table.find("max_charge")
    max_charge = np.nan * price if column is None else source.prices_micro(column, table.require("price"))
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
        signs = read_numbers(table, column, required=True)
        if (odd := np.flatnonzero(np.abs(signs) != 1)).size:
            raise table.error("a side is buy or sell, or 1 or -1", int(odd[0]), column)
    else:
        words = _SIDES | ({"true": "buy", "false": "sell"} if normalise(column.name) in _BUY_FLAGS else {})
        sides = [words.get(normalise(text)) for text in column.texts()]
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
