"""One household's statement. It names no other household, and neither do the events in its receipts."""

from collections import Counter
from contextlib import suppress
from typing import Any

from ...engine.markets.money import HOUSE_ACCOUNTS, cost_micro
from ...engine.simulation.running import Progress
from ...ledger.crypto.proofs import Receipt
from ...ledger.errors import InputError, IntegrityError
from ...ledger.events import Cancel, Event, Forecast, Readings, Rekey, Trade
from ...readers.assignment import Directory
from ...writers.html.document import CHARTS, render
from ..auditing.ledger_audit import Report
from ..kind_view import TradeDetail, kind_view
from ..rerun import SlotRecord
from .billing import Billing, charges_micro, kwh_text, money_text, statement_lines, statement_remarks
from .heading import heading
from .periods import Periods
from .slots import SoundSlots
from .trade_details import Largest, refusals

MAX_TRADES = 1_000
MAX_RECEIPTS = 1_500


class Statement:
    def __init__(self, slots: SoundSlots, household: str, progress: Progress | None) -> None:
        self._slots, calendar = slots, slots.genesis.calendar
        self._periods, self._billing = Periods(calendar, slots.interval), Billing(calendar)
        self._view = kind_view(slots.genesis.kind)
        self._deals: Largest[TradeDetail] = Largest(MAX_TRADES)
        self._events: Largest[tuple[int, int, str]] = Largest(MAX_RECEIPTS)
        self._refusals: Counter[str] = Counter()
        self._shown, name = 0, None
        for slot, record in slots.records(False, progress):
            period = self._periods.enter(slot)
            if record is None:
                continue
            self._shown += 1
            self._billing.add(period, record)
            if name := name or Directory(list(record.session.accounts.positions)).get(household):
                self._add(name, record)
        self._name = name or household
        self._bill = next((bill for bill in self._billing.finish()[0] if bill.account == name), None)
        if self._bill is None and self._shown and not slots.left_out:
            raise InputError(
                f"--household: {household!r} is no household here; `wattledger settle` lists them"
            )

    def _add(self, name: str, record: SlotRecord) -> None:
        traded_wh: Counter[int] = Counter()
        for deal in self._view.trades(record):
            if name in (deal.trade.buyer, deal.trade.seller):
                self._deals.add(deal.trade.energy_wh, deal.seq, deal)
                if order := deal.bid if deal.trade.buyer == name else deal.ask:
                    traded_wh[order[0]] += deal.trade.energy_wh
        for _, verdict in refusals(record):
            if name in (verdict.buyer, verdict.seller):
                # The name of a limit may be that of a neighbour.
                self._refusals[verdict.binding.kind if verdict.binding else "other"] += 1
        for seq, event in record.entries + record.late:
            if getattr(event, "slot", None) == record.slot and (text := self._own(name, event)):
                self._events.add(traded_wh[seq], seq, (seq, record.slot, text))

    def _own(self, name: str, event: Event) -> str | None:
        """What an event is, if it concerns this household and no other."""
        order: Any = event
        if isinstance(event, self._view.order_type) and order.trader == name:
            price = f"{money_text(order.price_micro_per_kwh, 4)} {self._slots.genesis.currency}/kWh"
            energy = "any energy" if order.energy_wh is None else f"{kwh_text(order.energy_wh)} kWh"
            return f"order to {order.side} {energy} at {price}"
        match event:
            case Cancel(trader=trader) if trader == name:
                return "cancellation"
            case Rekey() if event.name == name:
                return "change of key"
            case Trade() if {event.buyer, event.seller}.difference(HOUSE_ACCOUNTS) == {name}:
                return f"trade of {kwh_text(event.energy_wh)} kWh"
            case Readings() if [row.household for row in event.rows] == [name]:
                return "meter reading"
            case Forecast() if [row.load for row in event.rows] == [name]:
                return "forecast"

    def _receipts(self) -> dict[int, tuple[str, str, str]]:
        receipts = {}
        for seq, slot, text in self._events.in_order():
            with suppress(InputError, IntegrityError):  # a damaged tree, which the audit reports
                receipts[seq] = (
                    self._periods.slot_text(slot),
                    text,
                    str(Receipt.make(self._slots.ledger, seq)),
                )
        return receipts

    def _trade(self, deal: TradeDetail) -> dict[str, object]:
        trade = deal.trade
        buying = trade.buyer == self._name
        order, other = (deal.bid, trade.seller) if buying else (deal.ask, trade.buyer)
        amount_micro = cost_micro(trade.energy_wh, trade.price_micro_per_kwh)
        party = "the retailer" if other in HOUSE_ACCOUNTS else "a neighbour"
        what = f"Bought from {party}" if buying else f"Sold to {party}"
        charges = (trade.buyer_charges_micro if buying else trade.seller_charges_micro).total
        if other == self._name:  # another platform may have allowed it
            what, amount_micro = "Traded with yourself", 0
        return {
            "time": self._periods.slot_text(trade.slot),
            "what": what,
            "energy_wh": trade.energy_wh,
            "price": trade.price_micro_per_kwh,
            "amount": amount_micro if buying else -amount_micro,
            "charges": charges + deal.fee_micro * (trade.seller == self._name),
            "seq": deal.seq,
            "order": order[0] if order else None,
        }

    def page(self, audit: Report) -> str:
        bill, periods = self._bill, self._periods
        if bill is None and audit.ok:
            raise InputError(f"--household: {self._name!r} has no bill, as no slot has closed yet")
        if bill is None:
            return statement_of_findings(self._name, audit, self._slots)
        course = self._billing.course(self._name, len(periods.labels))
        return render(
            "statement.html",
            package=str(__package__),
            scripts=(*CHARTS, "balance.js", "statement.js"),
            data={"unit": periods.unit, "labels": periods.labels, "ticks": periods.ticks, "course": course},
            title=f"Statement for {self._name}",
            **heading(audit, self._slots, self._shown),
            name=self._name,
            bill=bill,
            charges=charges_micro(bill),
            lines=statement_lines(bill),
            remarks=statement_remarks(bill, self._slots.genesis.currency, self._billing.compared),
            compared=self._billing.compared,
            unit=periods.unit,
            trades=[self._trade(deal) for deal in self._deals.in_order()],
            trade_count=self._deals.count,
            refusals=self._refusals,
            receipts=self._receipts(),
            event_count=self._events.count,
        )


def statement_of_findings(name: str, audit: Report, slots: SoundSlots | None = None) -> str:
    """For a household of which no slot can be read."""
    title = f"Statement for {name}"
    return render(
        "statement.html",
        package=str(__package__),
        title=title,
        **heading(audit, slots, 0),
        name=name,
        bill=None,
    )
