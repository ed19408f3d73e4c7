"""Derivatives of the AC solution at an operating point, per watt or var injected.

Equation numbers are those of Guerrero, Chapman and Verbič (2019), "Decentralized P2P energy trading under
network constraints in a low-voltage network".
"""

import numpy as np

from .flow import Flow, fixed_point
from .network import Network

_EXACT = 1e-9


def current_response(
    network: Network, flow: Flow, injected_va: np.ndarray, tolerance: float = _EXACT
) -> np.ndarray:
    """Eq. 6, reduced to the ports: the change in their currents for an injection at each load.

    With i = conj(s / v) and dv = -Z di, it reads di = conj((ds + s / v · Z di) / v).
    `injected_va` is a vector, or has a column for each pattern of injections.
    """
    circuit, drop = network.circuit, network.drop
    direct = (-injected_va[circuit.port_load].T * (circuit.port_share / flow.volts)).T.conj()
    slope = flow.power_va / flow.volts**2
    slope = slope if direct.ndim == 1 else slope[:, None]
    size = float(np.vdot(direct, direct).real) ** 0.5
    return fixed_point(lambda amps: direct + (slope * drop(amps)).conj(), direct, tolerance * size)


def voltage_sensitivities(network: Network, flow: Flow, *, reactive: bool = False) -> np.ndarray:
    """Eq. 7: volts per watt (or var), with a row for each phase of each load and a column for each load."""
    unit = np.eye(len(network.index)) * (1j if reactive else 1)
    change = -network.drop(current_response(network, flow, unit))
    return np.real(np.sign(flow.volts).conj()[:, None] * change)[: network.circuit.metered]


def voltage_changes(network: Network, flow: Flow, injected_va: np.ndarray) -> np.ndarray:
    """Eq. 8: the first-order change in the voltage of each phase of each load."""
    change = -network.drop(current_response(network, flow, injected_va))
    return np.real(np.sign(flow.volts).conj() * change)[: network.circuit.metered]


def shift_factors(network: Network, flow: Flow, load: int) -> np.ndarray:
    """Eq. 9: the change in the active power into each line at its `from_bus`.

    The paper's eq. 10 and 11 approximate this from susceptances. Low-voltage cables are mostly resistive,
    so we differentiate the AC solution instead.
    """
    return _line_factors(network, flow, exchange(network, load, None))


def transfer_factors(network: Network, flow: Flow, seller: int, buyer: int) -> np.ndarray:
    """Eq. 12: the same, for a watt that the seller injects and the buyer draws."""
    return _line_factors(network, flow, exchange(network, seller, buyer))


def exchange(network: Network, seller: int, buyer: int | None) -> np.ndarray:
    injected = np.zeros(len(network.index))
    injected[seller] = 1
    if buyer is not None:
        injected[buyer] -= 1
    return injected


def _line_factors(network: Network, flow: Flow, injected: np.ndarray) -> np.ndarray:
    lines = network.circuit.lines
    nodes = network.node_voltages(flow)
    change = network.circuit.response(current_response(network, flow, injected))
    power = (lines.volts @ change) * (lines.amps @ nodes).conj()
    power += (lines.volts @ nodes) * (lines.amps @ change).conj()
    return np.bincount(lines.owner, power.real)[::2]


def solve_adjoint(
    network: Network, flow: Flow, direct: np.ndarray, start: np.ndarray, tolerance: float
) -> np.ndarray:
    """The transpose of eq. 6. It gives one quantity's derivative for all loads in a single solve.

    If the quantity changes by Re(direct · di), it changes by Re(result · conj(ds / v)).
    """
    drop, slope = network.drop, flow.power_va / flow.volts**2
    slope = slope if direct.ndim == 1 else slope[:, None]
    size = float(np.vdot(direct, direct).real) ** 0.5
    return fixed_point(lambda value: direct + drop(slope * value.conj()), start, tolerance * size)


def limit_sensitivities(network: Network, flow: Flow, rows: np.ndarray) -> np.ndarray:
    """The change in these rows of the network's gauges, with a column for each load."""
    circuit = network.circuit
    direct = network.limit_rows.port_weights(flow, rows)
    by_port = (
        solve_adjoint(network, flow, direct, direct, _EXACT)
        * (circuit.port_share / flow.volts.conj())[:, None]
    )
    by_load = np.zeros((len(network.index), len(rows)))
    np.subtract.at(by_load, circuit.port_load, by_port.real)
    return by_load.T


def supply_adjoint(
    network: Network, flow: Flow, start: np.ndarray | None = None, tolerance: float = _EXACT
) -> np.ndarray:
    """What `loss_factor` needs of an operating point. That of a nearby point makes a good `start`."""
    volts, amps = network.supply(flow)
    direct = np.concatenate([amps, volts]).conj().dot(network.supply_gain)
    return solve_adjoint(network, flow, direct, direct if start is None else start, tolerance)


def loss_factor(network: Network, flow: Flow, adjoint: np.ndarray, load: int) -> float:
    """Eq. 13: the change in losses, which is the watt injected less the supply that it saves."""
    saved = 0.0
    for port, share in network.shares[load]:
        saved += share * (adjoint.item(port) / flow.volts.item(port).conjugate()).real
    return 1 - saved


def loss_sensitivities(network: Network, flow: Flow) -> np.ndarray:
    """Eq. 13 for every load."""
    adjoint = supply_adjoint(network, flow)
    return np.array([loss_factor(network, flow, adjoint, load) for load in range(len(network.index))])


def bilateral_exchange_coefficient(network: Network, flow: Flow, seller: int, buyer: int) -> float:
    """Eq. 14: the change in losses for a watt that the seller injects and the buyer draws."""
    adjoint = supply_adjoint(network, flow)
    return loss_factor(network, flow, adjoint, seller) - loss_factor(network, flow, adjoint, buyer)
