"""What a trade between two loads does to losses, currents and voltages (eq. 2 to 13, before any price)."""

from functools import cached_property

import numpy as np

from ..grid.flow import Flow
from ..permission.feeder_state import MARGIN
from .fit import Fit

Loads = np.ndarray
Sizes = np.ndarray | float  # of each pair's trade, in probes


class Effects:
    """At one operating point. Each method takes pairs, as sellers and buyers by position in the feeder.
    Either may be one load that stands in every pair.

    No trade may be larger than `largest` probes.
    """

    def __init__(self, fit: Fit, flow: Flow, largest: float = 1.0) -> None:
        self._fit, sites = fit, fit.sites
        reach_a, reach_v = fit.reach_a * largest, fit.reach_v * largest
        self._loss_slopes_w = fit.loss_slopes_w(flow)
        self._amps, phasors = sites.phasors(flow.amps)
        self._size_a, self._volts = np.abs(self._amps), np.abs(phasors)
        self._off_v = self._volts - sites.nominal_v
        self._hot = np.flatnonzero(self._size_a + reach_a + MARGIN > sites.rating_a)
        room_v = np.minimum(sites.max_v - self._volts, self._volts - sites.min_v)
        self._strained = np.flatnonzero(room_v < reach_v + MARGIN)
        self._far = np.abs(self._off_v) > reach_v

    def linear(self, sellers: Loads, buyers: Loads, sizes: Sizes = 1.0) -> np.ndarray:
        """Three rows: watts of losses, ampere-metres of current, and volts away from nominal."""
        parts = self._losses_w, self._current_a_m, self._deviation_v
        return np.array([part(sellers, buyers, sizes) for part in parts])

    def _losses_w(self, sellers: Loads, buyers: Loads, sizes: Sizes) -> np.ndarray:
        """Eq. 12 and 13."""
        slopes, square = self._loss_slopes_w, self._fit.curvature_w
        bend = square[sellers, sellers] + square[buyers, buyers] - 2 * square[sellers, buyers]
        return (slopes[sellers] - slopes[buyers] + bend * sizes) * sizes

    def _current_a_m(self, sellers: Loads, buyers: Loads, sizes: Sizes) -> np.ndarray:
        """Eq. 6 and 7. The four cases of Table 2 are the change in |I|."""
        after = np.abs(_change(self._fit.section_amps, sellers, buyers, sizes) + self._amps)
        return (after - self._size_a) @ self._fit.sites.length_m

    def _deviation_v(self, sellers: Loads, buyers: Loads, sizes: Sizes) -> np.ndarray:
        """Eq. 10 and 11. The four cases of Table 3 are the change in |U − nominal|."""
        slopes, factors, off_v = self._nodes_by_kind
        after = _change(factors, sellers, buyers, sizes)
        after += off_v
        far_v = (slopes[sellers] - slopes[buyers]) * sizes
        return far_v + np.abs(after, out=after).sum(axis=1) - np.abs(off_v).sum()

    @cached_property
    def _nodes_by_kind(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Nodes that no trade takes across nominal add up to one slope for each load. The rest are kept."""
        factors, far = self._fit.node_volts, self._far
        if 4 * np.count_nonzero(far) < 3 * len(far):  # too few to be worth a copy of the others
            return np.zeros(len(factors)), factors, self._off_v
        return factors @ (np.sign(self._off_v) * far), np.compress(~far, factors, axis=1), self._off_v[~far]

    def harmed(self, sellers: Loads, buyers: Loads, sizes: Sizes = 1.0, leeway: float = 0.0) -> np.ndarray:
        """Eq. 4 and 8: how many conductors, and how many nodes, end up past a limit and worse than they were.

        The first of the three rows is zero, as losses have no limit.
        """
        fit, sites, counts = self._fit, self._fit.sites, np.zeros((3, max(len(sellers), len(buyers))))
        if len(self._hot):
            hot = self._hot
            change = _change(fit.section_amps[:, hot], sellers, buyers, sizes)
            ceiling = np.maximum(sites.rating_a[hot], self._size_a[hot] + MARGIN)
            counts[1] = (np.abs(self._amps[hot] + change) > ceiling + leeway) @ sites.conductors[hot]
        if len(self._strained):
            factors, rise_v, fall_v = self._strained_nodes
            change = _change(factors, sellers, buyers, sizes)
            counts[2] = np.count_nonzero((change > rise_v + leeway) | (change < -fall_v - leeway), axis=1)
        return counts

    @cached_property
    def _strained_nodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The factors of the nodes near a limit, and how far each may rise and fall free of charge."""
        sites, near = self._fit.sites, self._strained
        rooms_v = (sites.max_v - self._volts)[near], (self._volts - sites.min_v)[near]
        rise_v, fall_v = np.maximum(rooms_v, MARGIN)
        return np.take(self._fit.node_volts, near, axis=1), rise_v, fall_v


def _change(factors: np.ndarray, sellers: Loads, buyers: Loads, sizes: Sizes) -> np.ndarray:
    change = factors[sellers] - factors[buyers]
    if isinstance(sizes, np.ndarray):
        change *= sizes[:, None]
    return change
