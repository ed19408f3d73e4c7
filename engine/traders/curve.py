"""Traders who send one straight curve: their limit for the first Wh, and a margin for the last."""

from .strategy import Strategy, Turn

# Of the way from the limit to the best price. Under a half, the scarcer side of the market is filled in full.
_LAST_MARGIN = 0.4


class CurveTrader(Strategy):
    def quote(self, turn: Turn) -> float:
        return turn.limit

    def end_price(self, turn: Turn) -> float:
        return turn.limit + (turn.best - turn.limit) * _LAST_MARGIN
