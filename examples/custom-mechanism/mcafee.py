"""McAfee's trade reduction (1992, "A dominant strategy double auction"), for orders of any size.

The last bid and the last ask that would trade are left out, unless the next two name a price that suits all.
So the price comes from orders that do not trade. McAfee lets the auctioneer keep the gap between the two that
are left out; here a trade has one price, so the two sides split it.
"""

from itertools import groupby
from typing import Literal

from wattledger import MarketDesign, MarketSlot


def steps(market: MarketSlot, side: Literal["buy", "sell"]) -> list[tuple[int, int]]:
    """Return one side's supply or demand curve: each price, best first, with the Wh up to and including it."""
    curve, total_wh = [], 0
    for price, orders in groupby(market.orders(side), lambda order: order.price_micro_per_kwh):
        total_wh += sum(map(market.left_wh, orders))
        curve.append((price, total_wh))
    return curve


class TradeReduction(MarketDesign):
    price_rule = "The price lies midway between the best bid and the best ask that are left out."

    def on_close(self, market: MarketSlot) -> None:
        bids, asks = steps(market, "buy"), steps(market, "sell")
        bid = ask = 0
        last = None
        while bid < len(bids) and ask < len(asks) and bids[bid][0] >= asks[ask][0]:
            last = bid, ask
            bid, ask = bid + (bids[bid][1] <= asks[ask][1]), ask + (asks[ask][1] <= bids[bid][1])
        if last is None:
            return
        bid, ask = last
        high, low = bids[bid][0], asks[ask][0]
        price, reduced = (high + low) // 2, True
        if bid + 1 < len(bids) and ask + 1 < len(asks):
            following = (bids[bid + 1][0] + asks[ask + 1][0]) // 2
            if low <= following <= high:
                price, reduced = following, False
        # Prices are whole numbers, so adding one leaves out the last step.
        buyers = [each for each in market.orders("buy") if each.price_micro_per_kwh >= high + reduced]
        sellers = [each for each in market.orders("sell") if each.price_micro_per_kwh <= low - reduced]
        market.clear(buyers + sellers, lambda fills: price)


MECHANISMS = {"mcafee": TradeReduction}
