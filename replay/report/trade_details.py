"""A slot's trades, each with the orders and the verdict that led to it, and its refusals."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator
from typing import Generic, TypeVar

from msgspec import Struct

from ...engine.markets.exchange import Input
from ...engine.markets.money import cost_micro
from ...ledger.events import Event, Order, Postings, Trade, Verdict
from ...ledger.events.imported import ImportedOrder, ImportedTrade
from ..rerun import Numbered, SlotRecord

T = TypeVar("T")

_COMMON = Input | Verdict | Trade | Postings | ImportedOrder | ImportedTrade

Quote = tuple[int, Order | ImportedOrder]


class TradeDetail(Struct, frozen=True):
    """The retailer has no orders, and not every trade has a verdict. An imported trade has its `source`."""

    seq: int
    trade: Trade
    bid: Quote | None
    ask: Quote | None
    verdict: tuple[int, Verdict] | None
    source: ImportedTrade | None = None

    @property
    def fee_micro(self) -> int:
        """What the seller paid another platform's network."""
        return cost_micro(self.trade.energy_wh, self.source.fee_micro_per_kwh) if self.source else 0


def trade_details(record: SlotRecord) -> Iterator[TradeDetail]:
    orders: dict[tuple[str, int], tuple[int, Order]] = {}
    verdicts: dict[tuple[str, str], tuple[int, Verdict]] = {}
    sources = {seq + 1: row for seq, row in record.own(ImportedTrade)}
    # Where an imported trade names no order, its party's last in the slot stands in.
    imported = {
        (row.trader, row.side, label): (seq, row)
        for seq, row in record.own(ImportedOrder)
        for label in (row.id, "")
    }
    for seq, event in record.entries:
        if isinstance(event, Trade) and (row := sources.get(seq)):
            sides = (row.buyer, "buy", row.bid), (row.seller, "sell", row.ask)
            bid, ask = (imported.get(key) or imported.get((key[0], key[1], "")) for key in sides)
            yield TradeDetail(seq, event, bid, ask, None, row)
        elif isinstance(event, Order):
            orders[event.trader, event.id] = seq, event
        elif isinstance(event, Verdict):
            verdicts[event.buyer, event.seller] = seq, event
        elif isinstance(event, Trade):
            bid, ask = orders.get((event.buyer, event.bid)), orders.get((event.seller, event.ask))
            verdict = verdicts.pop((event.buyer, event.seller), None)
            permits = verdict is not None and verdict[1].permitted_wh >= event.energy_wh
            yield TradeDetail(seq, event, bid, ask, verdict if permits else None)


def refusals(record: SlotRecord) -> list[tuple[int, Verdict]]:
    """The matches that were permitted in part, or not at all."""
    return [(seq, each) for seq, each in record.own(Verdict) if each.permitted_wh < each.asked_wh]


class Answers:
    """The validator's answers that only the slot's mechanism asks for, such as tariffs, prices and zones."""

    def __init__(self, record: SlotRecord, currency: str) -> None:
        self._market, self._currency = record.session.market, currency
        self._by_type: dict[type[Event], list[Numbered]] = {}
        for seq, event in record.entries:
            if not isinstance(event, _COMMON):
                self._by_type.setdefault(type(event), []).append((seq, event))

    def before(self, deal: TradeDetail) -> list[tuple[int, str]]:
        """In words, the latest of each type that bears on a trade's parties."""
        found, parties = [], (deal.trade.buyer, deal.trade.seller)
        for answers in self._by_type.values():
            for seq, event in reversed(answers[: bisect_left(answers, deal.seq, key=lambda each: each[0])]):
                if text := self._market.narrate(event, parties, self._currency):
                    found.append((seq, text))
                    break
        return sorted(found)


class Largest(Generic[T]):
    """Counts events, and keeps only so many, so that a year takes no more memory than a week."""

    def __init__(self, most: int) -> None:
        self.most, self.count = most, 0
        self._heap: list[tuple[int, int, T]] = []

    def add(self, size: int, seq: int, item: T) -> None:
        self.count += 1
        (heapq.heappush if len(self._heap) < self.most else heapq.heappushpop)(self._heap, (size, seq, item))

    def in_order(self) -> list[T]:
        return [item for _, _, item in sorted(self._heap, key=lambda entry: entry[1])]
