"""The question for a row or column of the tariff matrix (eq. 14)."""

from functools import lru_cache
from typing import ClassVar

import numpy as np
from msgspec import Struct

from ...ledger.events import MAX_PRICE, Side
from ...ledger.events.dnut import PairTariff, Tariffs
from ..grid.network import Network
from ..permission.feeder_state import TOLERANCE, FeederState
from ..permission.questions import Dispute
from ..permission.verdicts import RATE_TOLERANCE
from .calibration import calibrate
from .design import Design
from .effects import Effects
from .fit import BaseCase, fit_around

PARTS = ("loss", "current", "voltage")
_MICRO = 1e6


class Quotation(Struct, frozen=True):
    """The sensitivities are fitted around `opening`. `present` is that with the excess flows of the trades."""

    answer_type: ClassVar[type] = Tariffs

    slot: int
    trader: str
    side: Side
    others: tuple[str, ...]
    design: Design
    opening: BaseCase
    present: BaseCase

    def answer(self, state: FeederState) -> Tariffs:
        effects, pairs, weights = self._prepare(state.network)
        rates = weights[0] * effects.linear(*pairs) + weights[1] * effects.harmed(*pairs)
        rows = map(PairTariff, self.others, *_whole(rates).tolist())
        return Tariffs(self.slot, self.trader, self.side, tuple(rows))

    def fits(self, recorded: Tariffs) -> bool:
        asked = recorded.slot, recorded.trader, recorded.side, tuple(row.other for row in recorded.rows)
        return asked == (self.slot, self.trader, self.side, self.others)

    def dispute(self, state: FeederState, recorded: Tariffs) -> Dispute | None:
        """A limit term jumps, so one that is within tolerance of its threshold may be charged or not."""
        ours = self.answer(state)
        if ours == recorded:
            return None
        effects, pairs, (linear_weights, limit_weights, spread) = self._prepare(state.network)
        found = np.array([(row.loss, row.current, row.voltage) for row in recorded.rows]).T
        linear = linear_weights * effects.linear(*pairs)
        leeway = TOLERANCE * float(state.network.limit_rows.scale.max())
        fewest, most = effects.harmed(*pairs, leeway), effects.harmed(*pairs, -leeway)
        counts = np.clip(np.rint((found - linear) / np.maximum(limit_weights, 1e-9)), fewest, most)
        nearest = _whole(linear + limit_weights * counts)
        off = np.abs(found - nearest) - (1 + RATE_TOLERANCE * (spread + np.abs(linear) / 10))
        if off.max() <= 0:
            return None
        part, pair = np.unravel_index(off.argmax(), off.shape)
        wrong = [name for name, worst in zip(self.others, off.max(axis=0), strict=True) if worst > 0]
        seller, buyer = (self.trader, self.others[pair])[:: 1 if self.side == "sell" else -1]
        message = (
            f"the {PARTS[part]} part of the tariff from {seller} to {buyer} is {found[part, pair]:,} "
            f"millionths per kWh where {nearest[part, pair]:,} is due"
        )
        return Dispute("wrong-charge", message, (self.trader, *wrong))

    def _prepare(self, network: Network) -> tuple[Effects, tuple[np.ndarray, np.ndarray], np.ndarray]:
        """The operating point, the sellers and buyers, and the weights as columns in millionths."""
        weights = np.array(calibrate(network, self.design))[:, :, None] * _MICRO
        others = np.array([network.index[name] for name in self.others])
        own = np.full(len(others), network.index[self.trader])
        effects = effects_at(network, self.design, self.opening, self.present)
        return effects, (own, others) if self.side == "sell" else (others, own), weights


@lru_cache(maxsize=1)
def effects_at(network: Network, design: Design, opening: BaseCase, present: BaseCase) -> Effects:
    """The operating point comes from an AC power flow, because summed linear estimates drift."""
    fit = fit_around(network, opening, design)
    return Effects(fit, fit.flow if present == opening else present.solve(network, fit.flow))


def _whole(rates_micro_per_kwh: np.ndarray) -> np.ndarray:
    return np.rint(np.clip(rates_micro_per_kwh, -MAX_PRICE, MAX_PRICE)).astype(np.int64)
