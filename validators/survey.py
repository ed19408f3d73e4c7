"""A feeder by itself, at the loads in its own file."""

import os

import numpy as np
from msgspec import Struct

from .grid.feeder import Feeder
from .grid.importers import read_feeder
from .grid.network import Diverged, Flow, Network


class LoadFlow(Struct, frozen=True):
    """A load's power, consumption positive, with its lowest and highest voltage from phase to neutral."""

    load: str
    p_w: float
    q_var: float
    v_min_v: float
    v_max_v: float


def powerflow(feeder: Feeder | str | os.PathLike[str]) -> list[LoadFlow]:
    """Solve a feeder, or a feeder file, at its own loads."""
    feeder = feeder if isinstance(feeder, Feeder) else read_feeder(feeder)
    network = Network(feeder)
    low, high = network.voltage_range(_solve_own_loads(network))
    return [
        LoadFlow(load.name, load.p_w, load.q_var, round(v_min, 6), round(v_max, 6))
        for load, v_min, v_max in zip(feeder.loads, low.tolist(), high.tolist(), strict=True)
    ]


def _solve_own_loads(network: Network) -> Flow:
    power = np.array([complex(load.p_w, load.q_var) for load in network.feeder.loads])
    try:
        return network.solve(power)
    except Diverged:
        raise Diverged(
            f"the power flow of {network.feeder.name} does not converge at its own loads "
            f"({power.real.sum() / 1000:,.0f} kW); check their units and the lines' impedances"
        ) from None
