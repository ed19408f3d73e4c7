"""A slot's trades, each with the orders and the verdict that led to it, and its refusals."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator
from typing import Generic, TypeVar

from msgspec import Struct

from ...engine.markets.exchange import Input
from ...ledger.events import Event, Order, Postings, Trade, Verdict
from ..rerun import Numbered, SlotRecord

T = TypeVar("T")

_COMMON = Input | Verdict | Trade | Postings


class Deal(Struct, frozen=True):
    """The retailer and the parties to an imported trade have no orders. Not every mechanism asks for verdicts."""

    seq: int
    trade: Trade
    bid: tuple[int, Order] | None
    ask: tuple[int, Order] | None
    verdict: tuple[int, Verdict] | None


def deals(record: SlotRecord) -> Iterator[Deal]:
    orders: dict[tuple[str, int], tuple[int, Order]] = {}
    verdicts: dict[tuple[str, str], tuple[int, Verdict]] = {}
    for seq, event in record.entries:
        if isinstance(event, Order):
            orders[event.trader, event.id] = seq, event
        elif isinstance(event, Verdict):
            verdicts[event.buyer, event.seller] = seq, event
        elif isinstance(event, Trade):
            bid, ask = orders.get((event.buyer, event.bid)), orders.get((event.seller, event.ask))
            verdict = verdicts.pop((event.buyer, event.seller), None)
            permits = verdict is not None and verdict[1].permitted_wh >= event.energy_wh
            yield Deal(seq, event, bid, ask, verdict if permits else None)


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

    def before(self, deal: Deal) -> list[tuple[int, str]]:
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
