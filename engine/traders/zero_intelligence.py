"""Budget-constrained zero-intelligence traders (Gode and Sunder 1993)."""

from .strategy import Strategy, Turn


class ZeroIntelligence(Strategy):
    def quote(self, turn: Turn) -> float:
        return turn.limit + (turn.best - turn.limit) * self.random.random()
