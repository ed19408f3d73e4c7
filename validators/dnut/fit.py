"""Sensitivity factors, by least squares over a range of injections around a base case (eq. 1)."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
from msgspec import Struct

from ..grid.flow import Diverged, Flow, fixed_point
from ..grid.network import TOLERANCE_V, Network
from .design import Design
from .sites import sites_of

_BLOCK = 64
_HALVINGS = 8


class BaseCase(Struct, frozen=True, cache_hash=True):
    """What each load is taken to draw in a slot, in the feeder's order. Generation is negative."""

    slot_s: int
    net_wh: tuple[int, ...]
    reactive_var: tuple[int, ...]

    @classmethod
    def zero(cls, loads: int) -> "BaseCase":
        return cls(3600, (0,) * loads, (0,) * loads)

    def solve(self, network: Network, start: Flow | None = None) -> Flow:
        """A forecast need not be feasible. One with no AC solution is halved until it has one."""
        power_va = np.array(self.net_wh) * (3600 / self.slot_s) + 1j * np.array(self.reactive_var)
        for halvings in range(_HALVINGS):
            with suppress(Diverged):
                return network.solve(power_va / 2**halvings, start)
        return network.solve(power_va * 0)


class Fit:
    """What the probe's power does when one load injects it and the grid takes it, with a row for each load.

    The least squares are taken of the port currents, in which every other phasor is linear.
    """

    def __init__(self, network: Network, base: BaseCase, design: Design) -> None:
        self.network, self.sites, self.flow = network, sites_of(network), base.solve(network)
        loads, sites = len(network.index), self.sites
        self.port_amps = np.empty((loads, len(self.flow.amps)), dtype=complex)
        along = np.sign(sites.phasors(self.flow.amps)[1]).conj()
        blocks = [slice(first, first + _BLOCK) for first in range(0, loads, _BLOCK)]
        for block in blocks:
            slopes = _slopes(network, self.flow, np.arange(loads)[block], design) * design.probe_kw * 1000
            self.port_amps[block] = slopes.T
        self.section_amps, self.node_volts = sites.factors(self.port_amps, along)
        self.curvature_w = np.hstack([self._curvature(block) for block in blocks])
        self.curvature_w = (self.curvature_w + self.curvature_w.T) / 2
        # No pair's trade moves a current or a voltage by more than this.
        self.reach_a = 2 * np.abs(self.section_amps).max(axis=0)
        self.reach_v = np.ptp(self.node_volts, axis=0)

    def _curvature(self, block: slice) -> np.ndarray:
        """Losses are the supply less what the ports take, and so a quadratic form in the port currents."""
        columns = self.port_amps[block].T
        volts_gain, amps_gain = np.split(self.network.supply_gain, 2)
        pulled = self.network.drop(columns) + amps_gain.conj().T @ (volts_gain @ columns)
        return np.real(self.port_amps @ pulled.conj())

    def loss_slopes_w(self, flow: Flow) -> np.ndarray:
        """The first-order change in losses for each load's probe, at this operating point."""
        network = self.network
        volts, amps = network.supply(flow)
        by_port = np.concatenate([amps, volts]).conj() @ network.supply_gain
        return np.real(self.port_amps @ (by_port - flow.volts.conj() + network.drop(flow.amps.conj())))


def _slopes(network: Network, flow: Flow, loads: np.ndarray, design: Design) -> np.ndarray:
    """Amperes at each port for a watt injected, with a column for each of these loads.

    Where the feeder cannot carry the whole range, the range is halved.
    """
    circuit = network.circuit
    shares = (circuit.port_load[:, None] == loads) * circuit.port_share[:, None]
    steps = [step for step in range(-design.fit_steps, design.fit_steps + 1) if step]
    for halvings in range(_HALVINGS):
        points_w = np.array(steps) * design.fit_kw * 1000 / design.fit_steps / 2**halvings
        with suppress(Diverged), np.errstate(all="ignore"):
            moments = (point_w * _port_amps(network, flow, shares * point_w) for point_w in points_w)
            return sum(moments, np.zeros(shares.shape)) / (points_w @ points_w)
    return -shares / flow.volts.conj()[:, None]


def _port_amps(network: Network, flow: Flow, injected_w: np.ndarray) -> np.ndarray:
    """One AC power flow for each column, all at once."""
    power_va, idle_v = flow.power_va[:, None] - injected_w, network.circuit.idle_v[:, None]
    tolerance_v = 10 * TOLERANCE_V * float(np.abs(idle_v).max()) / 230
    volts = fixed_point(
        lambda v: idle_v - network.drop((power_va / v).conj()), flow.volts[:, None], tolerance_v
    )
    return (power_va / volts).conj()


@lru_cache(maxsize=2)
def fit_around(network: Network, base: BaseCase, design: Design) -> Fit:
    return Fit(network, base, design)
