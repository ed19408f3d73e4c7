"""The question for a row or column of the tariff matrix (eq. 14)."""

import math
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
from .effects import Effects, Sizes
from .fit import BaseCase, fit_around

PARTS = ("loss", "current", "voltage")
_MICRO = 1e6

_Trades = tuple[np.ndarray, np.ndarray, Sizes]  # the sellers, the buyers and the sizes


class Quotation(Struct, frozen=True):
    """The sensitivities are fitted around `opening`. `present` is that with the excess flows of the trades.

    `energy_wh` is the trade with each of the others that is priced. Without it, the probe is.
    """

    answer_type: ClassVar[type] = Tariffs

    slot: int
    trader: str
    side: Side
    others: tuple[str, ...]
    design: Design
    opening: BaseCase
    present: BaseCase
    energy_wh: tuple[int, ...] = ()

    def answer(self, state: FeederState) -> Tariffs:
        """An audit asks twice in a row: to dispute the recorded answer, and to see whether it is our own."""
        asked, known = state.worked_out.get(Quotation, (None, None))
        if asked is not self:
            _, known = state.worked_out[Quotation] = self, self._work_out(state)
        return known

    def _work_out(self, state: FeederState) -> Tariffs:
        effects, trades, weights = self._prepare(state.network)
        rates = weights[0] * effects.linear(*trades)
        if self.design.current_limit_charge or self.design.voltage_limit_charge:
            rates += weights[1] * effects.harmed(*trades)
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
        effects, trades, (linear_weights, limit_weights, spread) = self._prepare(state.network)
        found = np.array([(row.loss, row.current, row.voltage) for row in recorded.rows]).T
        linear = linear_weights * effects.linear(*trades)
        leeway = TOLERANCE * float(state.network.limit_rows.scale.max())
        fewest, most = effects.harmed(*trades, leeway), effects.harmed(*trades, -leeway)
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

    def _prepare(self, network: Network) -> tuple[Effects, _Trades, tuple[np.ndarray, ...]]:
        """The operating point, the trades, and the weights in millionths, with a column for each trade."""
        sizes, largest = 1.0, 1.0
        if self.energy_wh:
            probe_wh = self.design.probe_kw * self.present.slot_s / 3.6
            sizes = np.array(self.energy_wh) / probe_wh
            largest = 4.0 ** max(math.ceil(math.log(max(self.energy_wh) / probe_wh, 4)), 0)
        linear, limits, spread = _weights_micro(network, self.design)
        others = np.array([network.index[name] for name in self.others])
        own = np.array([network.index[self.trader]])
        effects = effects_at(network, self.design, self.opening, self.present, largest)
        trades = (own, others, sizes) if self.side == "sell" else (others, own, sizes)
        return effects, trades, (linear / sizes, limits / sizes, spread)


@lru_cache(maxsize=1)
def _weights_micro(network: Network, design: Design) -> np.ndarray:
    return np.array(calibrate(network, design))[:, :, None] * _MICRO


@lru_cache(maxsize=3)
def effects_at(
    network: Network, design: Design, opening: BaseCase, present: BaseCase, largest: float = 1.0
) -> Effects:
    """The operating point comes from an AC power flow, because summed linear estimates drift."""
    fit = fit_around(network, opening, design)
    return Effects(fit, fit.flow if present == opening else present.solve(network, fit.flow), largest)


def _whole(rates_micro_per_kwh: np.ndarray) -> np.ndarray:
    return np.rint(np.minimum(np.maximum(rates_micro_per_kwh, -MAX_PRICE), MAX_PRICE)).astype(np.int64)
