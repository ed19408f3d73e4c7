"""Traders for an auction in three rounds, who give up some of their margin in each."""

from collections.abc import Sequence

from numpy.random import Generator

from .strategy import Strategy, Turn

_OPENING_MARGIN = 0.3, 0.7  # as a share of the way from the limit to the best price
_KEPT = (
    1.0,
    0.6,
    0.3,
)  # from the second round, every bid meets every offer that is bounded by the same tariffs


class Conceding(Strategy):
    def __init__(self, count: int, random: Generator) -> None:
        super().__init__(count, random)
        self._margins: list[float] = []

    def open(self, turns: Sequence[Turn]) -> None:
        self._margins = self.random.uniform(*_OPENING_MARGIN, self.count).tolist()

    def quote(self, turn: Turn) -> float:
        kept = _KEPT[min(int(turn.elapsed * len(_KEPT)), len(_KEPT) - 1)]
        return turn.limit + (turn.best - turn.limit) * self._margins[turn.trader] * kept
