"""Continuous trading under the dynamic network usage tariff of Sütő and Divényi, section II-C."""

from collections import defaultdict
from collections.abc import Callable, Collection
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import replace

from ....ledger.events import Charges, Event, Order, Side, Trade, in_parts
from ....ledger.events.dnut import Tariffs
from ....validators.dnut.design import Design
from ....validators.dnut.fit import BaseCase
from ....validators.dnut.question import Quotation
from ....validators.dnut.sites import check_size
from ....validators.grid.feeder import Feeder
from ....validators.permission.feeder_state import FeederState
from ..book import Resting
from ..mechanism import Mechanism, Offer
from ..money import MICRO, cost_micro
from ..slot_state import Position, SlotState


class Options(Design, frozen=True, kw_only=True):
    base_case: Literal["forecast", "zero"] = "forecast"
    excess_flow_ratio: Annotated[float, Meta(ge=0, le=1)] = 0.0


class DynamicTariffMarket(Mechanism):
    options_type = Options
    price_includes_charges = True
    price_rule = (
        "The order that was resting in the book sets the price. The order that took it, as the best after "
        "tariffs, pays the tariff or is paid it; the current part is posted as the congestion charge. "
        "An order's price limits what it pays or gets with the tariff included."
    )

    def __init__(self, slot_state: SlotState, options: Options) -> None:
        super().__init__(slot_state, options)
        self._nominated_ppm = MICRO - round(options.excess_flow_ratio * MICRO)
        self._opening = self._present = BaseCase.zero(len(slot_state.positions))
        # At the present base case: by trader and side, then by counterparty, the total and its parts.
        self._tariffs: dict[tuple[str, Side], dict[str, tuple[int, Charges]]] = defaultdict(dict)

    @classmethod
    def check_feeder(cls, feeder: Feeder, options: Options) -> None:
        check_size(feeder)

    def open(self) -> None:
        if self.options.base_case == "forecast":
            positions = self.slot_state.positions.values()
            self._opening = self._present = BaseCase(
                self.slot_state.slot_s,
                tuple(demand_wh - surplus_wh for demand_wh, surplus_wh in map(self._expected_wh, positions)),
                tuple(position.reactive_var for position in positions),
            )
        else:
            self._present = replace(self._opening, slot_s=self.slot_state.slot_s)

    def _expected_wh(self, position: Position) -> tuple[int, int]:
        """The demand and the surplus that the base case holds: what would flow without the local market."""
        if self.options.base_case == "zero":
            return 0, 0
        return (
            position.demand_wh,
            position.surplus_wh if self.slot_state.terms.policy.surplus == "export" else 0,
        )

    def book_for(self, trader: str, side: Side, state: FeederState | None) -> list[Offer]:
        """A tariff that is not in the ledger yet is worked out as the validator would."""
        return self.offers(trader, side, lambda question: question.answer(state)) if state else []

    def offers(
        self, trader: str, side: Side, ask: Callable[[Quotation], Tariffs], limit: int | None = None
    ) -> list[Offer]:
        """The orders that a trader could take, the best after tariffs first and then the oldest.

        With a `limit`, only those where bid ≥ ask + tariff (eq. 15).
        """
        sign, opposite = (1, "sell") if side == "buy" else (-1, "buy")
        resting = [other for other in self.book.side(opposite) if other.order.trader != trader]
        known, slot = self._tariffs[trader, side], self.slot_state.slot
        for others in in_parts([other.order.trader for other in resting if other.order.trader not in known]):
            question = Quotation(slot, trader, side, others, self.options, self._opening, self._present)
            for row in ask(question).rows:
                rates = Charges(row.loss, row.current, row.voltage)
                known[row.other] = self._tariffs[row.other, opposite][trader] = row.total, rates
        offers = []
        for other in resting:
            total, rates = known[other.order.trader]
            price = other.order.price_micro_per_kwh + sign * total
            if limit is None or sign * price <= sign * limit:
                offers.append(Offer(price, rates, other))
        return sorted(offers, key=lambda offer: (sign * offer.price_micro_per_kwh, offer.resting.rank[1]))

    def submit(self, order: Order) -> None:
        """Try each resting order once at most, and rest what is left. New tariffs mean a new ranking."""
        own, tried = self.book.add(order, order.energy_wh), set[str]()
        priced_at, offers = None, iter(())
        while self.book.get(order.trader) is not None:
            if priced_at is not self._present:
                priced_at = self._present
                offers = iter(
                    self.offers(order.trader, order.side, self.slot_state.ask, order.price_micro_per_kwh)
                )
            offer = next((offer for offer in offers if offer.resting.order.trader not in tried), None)
            if offer is None:
                return
            tried.add(offer.resting.order.trader)
            self._take(own, offer)

    def _take(self, own: Resting, offer: Offer) -> None:
        other, buying, slot_state = offer.resting, own.order.side == "buy", self.slot_state
        bid, ask = (own.order, other.order) if buying else (other.order, own.order)
        firm_wh = slot_state.positions[bid.trader].firm_wh
        verdict = slot_state.verdict(bid.trader, ask.trader, min(own.remaining_wh, other.remaining_wh))
        if energy_wh := verdict.permitted_wh:
            price = other.order.price_micro_per_kwh
            charges = charges_for(energy_wh, price if buying else -price, offer.tariff_micro_per_kwh)
            paid = (charges, Charges()) if buying else (Charges(), charges)
            slot_state.trade(
                Trade(slot_state.slot, bid.trader, ask.trader, bid.id, ask.id, energy_wh, price, *paid)
            )
            for resting in (own, other):
                self.book.fill(resting, energy_wh)
            self._add_excess_flows(bid.trader, ask.trader)
        # A seller that is refused for its own power alone would be refused with any buyer.
        if verdict.binding is not None and verdict.binding.kind != "rule" and energy_wh < firm_wh:
            self.book.remove(ask.trader)

    def _add_excess_flows(self, *parties: str) -> None:
        """Fig. 3: what a party has traded flows on top of the base case, except what it nominates from it."""
        net_wh = list(self._present.net_wh)
        for name in parties:
            position = self.slot_state.positions[name]
            drawn_wh, injected_wh = (
                expected_wh + traded_wh - min(traded_wh * self._nominated_ppm // MICRO, expected_wh)
                for expected_wh, traded_wh in zip(
                    self._expected_wh(position), (position.bought_wh, position.sold_wh), strict=True
                )
            )
            net_wh[position.index] = drawn_wh - injected_wh
        if tuple(net_wh) != self._present.net_wh:
            self._present = replace(self._present, net_wh=tuple(net_wh))
            self._tariffs.clear()

    @classmethod
    def narrate(cls, answer: Event, parties: Collection[str], currency: str) -> str | None:
        if not isinstance(answer, Tariffs) or answer.trader not in parties:
            return None
        row = next((row for row in answer.rows if row.other in parties), None)
        if row is None:
            return None
        seller, buyer = (row.other, answer.trader) if answer.side == "buy" else (answer.trader, row.other)
        total, loss, current, voltage = (
            f"{Decimal(rate).scaleb(-6):f}" for rate in (row.total, row.loss, row.current, row.voltage)
        )
        effect = ", a reward because the trade relieves the feeder" if row.total < 0 else ""
        return (
            f"the tariff from {seller} to {buyer} is {total} {currency}/kWh{effect}: "
            f"{current} for currents, {voltage} for voltages and {loss} for losses"
        )


def charges_for(energy_wh: int, paid_micro_per_kwh: int, tariff: Charges) -> Charges:
    """The parts are rounded so that they and the energy add up to the price after tariff, rounded once."""
    rates = accumulate((paid_micro_per_kwh, tariff.loss, tariff.congestion, tariff.voltage))
    return Charges(*(after - before for before, after in pairwise(cost_micro(energy_wh, r) for r in rates)))


MECHANISM = DynamicTariffMarket
