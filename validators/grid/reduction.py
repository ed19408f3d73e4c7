"""The circuit as the loads see it: products with its impedance matrix, reduced to the ports."""

from collections.abc import Callable, Iterator

import numpy as np

from .circuit import Circuit, Sparse

Product = Callable[[np.ndarray], np.ndarray]
DENSE_PORTS = 1200
_COLUMNS = 64


def reduce_to_ports(circuit: Circuit) -> Product:
    """A function from the currents drawn at the ports (a vector, or columns) to their voltage drops."""
    if len(circuit.idle_v) <= DENSE_PORTS:
        return np.hstack([-block for block in port_columns(circuit, circuit.ports)]).dot
    return lambda drawn: -(circuit.ports @ circuit.response(drawn))


def port_columns(circuit: Circuit, rows: Sparse) -> Iterator[np.ndarray]:
    """What one ampere at each port adds to these rows of node voltages, a few ports at a time."""
    for first in range(0, len(circuit.idle_v), _COLUMNS):
        yield rows @ circuit.solve(-circuit.ports[first : first + _COLUMNS].toarray().T)
