"""The continuous double auction of Guerrero, Chapman and Verbič (2019), sections IV-A and IV-C."""

from ....ledger.events import Charges, Order, Trade, Verdict
from ..book import Resting
from ..mechanism import Mechanism
from ..money import cost_micro

_UNRANKED = (0, 0, "")


class ContinuousDoubleAuction(Mechanism):
    price_rule = "The order that was resting in the book sets the price."

    def submit(self, order: Order) -> None:
        """Match a new quote against the book, by price and then time, and rest what is left of it."""
        book, buying, limit = self.book, order.side == "buy", order.price_micro_per_kwh
        book.remove(order.trader)
        own = Resting(order, order.energy_wh, _UNRANKED)
        for other in book.side("sell" if buying else "buy"):
            price = other.order.price_micro_per_kwh
            if price > limit if buying else price < limit:
                break
            self._match(*((own, other) if buying else (other, own)), price)
            if not own.remaining_wh:
                return
        book.add(order, own.remaining_wh)

    def _match(self, bid: Resting, ask: Resting, price_micro_per_kwh: int) -> None:
        buyer, seller = bid.order.trader, ask.order.trader
        firm_wh = self.slot_state.positions[buyer].firm_wh
        verdict = self.slot_state.verdict(buyer, seller, min(bid.remaining_wh, ask.remaining_wh))
        if verdict.permitted_wh:
            trade = trade_for(verdict, bid.order, ask.order, price_micro_per_kwh)
            if trade is None:
                return
            self.slot_state.trade(trade)
            self.book.fill(bid, trade.energy_wh)
            self.book.fill(ask, trade.energy_wh)
        # When only the seller's power would have changed, every other buyer would get the same answer.
        binding = verdict.binding
        if binding is not None and binding.kind != "rule" and verdict.permitted_wh < firm_wh:
            self.book.fill(ask, ask.remaining_wh)  # it leaves the book


def trade_for(verdict: Verdict, bid: Order, ask: Order, price_micro_per_kwh: int) -> Trade | None:
    """Split the charges in halves. None if either half is more than its party's order allows."""
    energy_wh, rates = verdict.permitted_wh, verdict.rates_micro_per_kwh
    loss = cost_micro(energy_wh, rates.loss)
    congestion = cost_micro(energy_wh, rates.congestion)
    voltage = cost_micro(energy_wh, rates.voltage)
    seller = Charges(loss // 2, congestion // 2, voltage // 2)
    seller_micro = seller.total
    buyer_micro = loss + congestion + voltage - seller_micro
    if (
        seller_micro * 1000 > ask.max_charge_micro_per_kwh * energy_wh
        or buyer_micro * 1000 > bid.max_charge_micro_per_kwh * energy_wh
    ):
        return None
    buyer = Charges(loss - seller.loss, congestion - seller.congestion, voltage - seller.voltage)
    return Trade(
        verdict.slot, bid.trader, ask.trader, bid.id, ask.id, energy_wh, price_micro_per_kwh, buyer, seller
    )


MECHANISM = ContinuousDoubleAuction
