"""A solved power flow, and the fixed-point iteration that finds it and its derivatives."""

from collections.abc import Callable

import numpy as np

from ...ledger.errors import InputError

MAX_ITERATIONS = 200


class Diverged(InputError):
    """The feeder cannot carry this power."""


class Flow:
    """The power, voltage and current of every port. The rest is worked out when the network is asked."""

    __slots__ = ("amps", "nodes", "phasors", "power_va", "readings", "volts")

    def __init__(self, power_va: np.ndarray, volts: np.ndarray, amps: np.ndarray) -> None:
        self.power_va = power_va
        self.volts = volts
        self.amps = amps
        self.nodes: np.ndarray | None = None
        self.phasors: np.ndarray | None = None
        self.readings: np.ndarray | None = None


def fixed_point(step: Callable[[np.ndarray], np.ndarray], start: np.ndarray, tolerance: float) -> np.ndarray:
    """Iterate until the Euclidean distance left, judged by the rate of contraction, is within tolerance."""
    value, last = start, 0.0
    for _ in range(MAX_ITERATIONS):
        following = step(value)
        change = following - value
        size = float(np.vdot(change, change).real) ** 0.5
        if size * size <= tolerance * (last - size) or size <= tolerance * 0.1:
            return following
        if not size < 1e30:
            break
        value, last = following, size
    raise Diverged("the power flow does not converge: the feeder cannot carry this much power")
