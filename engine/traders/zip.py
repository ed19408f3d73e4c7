"""Zero-intelligence-plus traders: Guerrero et al. (2019), Algorithm 1, with the learning rule of Cliff (1997)."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ...ledger.events import Side
from .strategy import Strategy, Turn

_LEARNING_RATE = 0.1, 0.5
_MOMENTUM = 0.0, 0.1
_RELATIVE_STEP = 0.05
_ABSOLUTE_STEP = 0.025  # of the highest price; Cliff's $0.05 is that share of his $2.00 equilibrium
_DRAWS = 64
_DOWN, _ZERO, _UP = map(np.array, (-1.0, 0.0, 1.0))  # numpy would convert a float at every use


class _Crowd:
    """The traders on one side. Prices carry the side's sign, so that higher is always keener."""

    def __init__(self, sign: int, count: int, random: Generator) -> None:
        self.sign = sign
        self._random = random
        self._margin = random.random(count)  # as a share of the way from the limit to the best price
        self._all_rates = random.uniform(*_LEARNING_RATE, count)
        self._all_momenta = random.uniform(*_MOMENTUM, count)
        self._gather([])

    def open(self, turns: Sequence[Turn]) -> None:
        span = self._limit - self._best
        free = span > 0
        self._margin[self._traders[free]] = (self._limit - self.price)[free] / span[free]
        self._gather(turns)

    def _gather(self, turns: Sequence[Turn]) -> None:
        self._traders = traders = np.array([turn.trader for turn in turns], dtype=int)
        self.place = {turn.trader: place for place, turn in enumerate(turns)}
        self._limit = self.sign * np.array([turn.limit for turn in turns], dtype=float)
        self._best = self.sign * np.array([turn.best for turn in turns], dtype=float)
        self.price = self._limit - self._margin[traders] * (self._limit - self._best)
        self.active = np.ones(len(turns), dtype=bool)
        self._momentum = self._all_momenta[traders]
        self._gain = (1 - self._momentum) * self._all_rates[traders]
        self._change = np.zeros(len(turns))
        highest = max(np.abs(self._limit).max(initial=0), np.abs(self._best).max(initial=0))
        self._steps = np.array([0, _ABSOLUTE_STEP * highest])  # the relative one, and the absolute
        self.quoted: int | None = None  # the place of the trader whose quote is about to be observed
        self._at_limits = False  # nobody can press on any further, as through most of the night
        self._draws: list[np.ndarray] = []

    def learn(self, price: float, back_off: bool, press_on: bool) -> None:
        """Those keener than the price back off; active traders who are less keen press on."""
        if not self.place or (self._at_limits and not back_off):
            return
        gap = self.sign * price - self.price
        if not back_off:
            # Rounding to the tick must not hide its own quote from a trader.
            if self.quoted is not None and gap.item(self.quoted) < 0:
                gap[self.quoted] = 0
            free = self.active & (self.price < self._limit)
            direction = moving = free & (gap >= _ZERO)
            if not np.count_nonzero(moving):
                self._at_limits = not np.count_nonzero(free)
                return
        elif not press_on:
            moving, direction = gap <= _ZERO, _DOWN
        else:
            keener = gap <= _ZERO
            moving = keener | self.active
            direction = np.where(keener, _DOWN, _UP)
        if back_off and not np.count_nonzero(moving):
            return
        self._at_limits = False
        if not self._draws:
            self._draws = list(self._random.random((_DRAWS, 2, len(gap))))
        self._steps[0] = _RELATIVE_STEP * abs(price)
        gap += direction * self._steps.dot(self._draws.pop())
        # Widrow-Hoff with momentum, towards a target a little beyond the price seen.
        change = self._momentum * self._change + self._gain * gap
        np.putmask(self._change, moving, change)
        np.putmask(self.price, moving, self.price + change)
        np.minimum(np.maximum(self.price, self._best), self._limit, out=self.price)


class Zip(Strategy):
    def __init__(self, count: int, random: Generator) -> None:
        super().__init__(count, random)
        self._crowds: dict[Side, _Crowd] = {
            "buy": _Crowd(1, count, random),
            "sell": _Crowd(-1, count, random),
        }

    def open(self, turns: Sequence[Turn]) -> None:
        for side, crowd in self._crowds.items():
            crowd.open([turn for turn in turns if turn.side == side])

    def quote(self, turn: Turn) -> float:
        crowd = self._crowds[turn.side]
        crowd.quoted = crowd.place[turn.trader]
        return crowd.sign * crowd.price.item(crowd.quoted)

    def observe(self, side: Side, price: float, traded: bool) -> None:
        self._crowds[side].learn(price, back_off=traded, press_on=not traded)
        self._crowds[side].quoted = None
        if traded:
            self._crowds["sell" if side == "buy" else "buy"].learn(price, back_off=True, press_on=True)

    def done(self, turn: Turn) -> None:
        crowd = self._crowds[turn.side]
        crowd.active[crowd.place[turn.trader]] = False
