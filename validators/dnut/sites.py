"""The conductors and nodes that the tariff sums over."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ...ledger.errors import InputError
from ..grid.circuit import Sparse
from ..grid.feeder import NEUTRAL, PHASES, Feeder
from ..grid.limit_rows import LimitRows
from ..grid.limits import Limits
from ..grid.network import Network
from ..grid.reduction import port_columns

MAX_LOADS_BY_LINES = 15_000_000  # the sensitivity factors are dense
_DENSE_ENTRIES = 1_000_000
_SAME_LEVEL = 1.5
_BLOCK = 64


def check_size(feeder: Feeder) -> None:
    loads, lines = len(feeder.loads), len(feeder.lines)
    if loads < 2 or not lines:
        raise InputError(
            "dnut prices the lines between pairs of loads; the feeder needs a line and two loads"
        )
    if loads * max(lines, loads) > MAX_LOADS_BY_LINES:
        raise InputError(
            f"the feeder has {loads:,} loads and {lines:,} lines, but dnut allows {MAX_LOADS_BY_LINES:,} "
            "at most for the loads times the larger of the two; take one substation at a time"
        )


class Sites:
    """Conductors in series with one rating are one section, which keeps their length and their number."""

    def __init__(self, network: Network) -> None:
        check_size(network.feeder)
        self._circuit = circuit = network.circuit
        currents = self._lay_out_sections(network)
        self._rows: Sparse = sparse.vstack([currents, self._lay_out_nodes(network)], "csr")
        self._idle = self._rows @ circuit.idle_nodes
        self._gain = None
        if len(self._idle) * len(circuit.idle_v) <= _DENSE_ENTRIES:
            self._gain = np.ascontiguousarray(np.hstack(list(port_columns(circuit, self._rows))))

    def _lay_out_sections(self, network: Network) -> Sparse:
        circuit, limit_rows = network.circuit, network.limit_rows
        ratings_a = limit_rows.ratings_a
        if not np.isfinite(ratings_a).all():  # a line without a rating has no gauge, but it has a length
            limit_rows = LimitRows(circuit, Limits(ampacity_a={"*": 1.0}))
        live = np.flatnonzero((limit_rows.conductor_row >= 0) & (circuit.lines.owner % 2 == 0))
        lines = circuit.lines.owner[live] // 2
        keys = np.column_stack([limit_rows.conductor_row[live], ratings_a[lines]])
        _, first, section, self.conductors = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        lengths_m = np.array([line.length_m for line in network.feeder.lines])
        self.length_m = np.bincount(section.ravel(), lengths_m[lines])
        self.rating_a = ratings_a[lines[first]]
        return circuit.lines.amps[live[first]]

    def _lay_out_nodes(self, network: Network) -> Sparse:
        """Each phase of each bus against its neutral, on the voltage levels that have loads."""
        nodes = network.circuit.nodes
        phases = [(at, nodes.get((bus, NEUTRAL), -1)) for (bus, node), at in nodes.items() if node in PHASES]
        phase, neutral = np.array(phases, dtype=int).reshape(-1, 2).T
        picks: Sparse = sparse.csr_array(sparse.eye_array(len(nodes) + 1, len(nodes)))  # the last is earth
        rows: Sparse = picks[phase] - picks[neutral]
        levels = np.unique(
            network.limit_rows.nominal_v / network.circuit.rated_ratio()[: network.circuit.metered]
        )
        idle_v = np.maximum(np.abs(rows @ network.circuit.idle_nodes), 1e-9)
        distance = np.abs(np.log(idle_v[:, None] / levels))
        kept = np.flatnonzero(distance.min(axis=1) < np.log(_SAME_LEVEL))
        self.nominal_v = levels[distance.argmin(axis=1)][kept]
        self.min_v, self.max_v = (
            self.nominal_v * pu for pu in (network.limits.min_pu, network.limits.max_pu)
        )
        return rows[kept]

    def factors(self, port_amps: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each row of port currents adds to the section currents, and to Re(`along` · node voltages)."""
        sections, count = len(self.rating_a), len(port_amps)
        if self._gain is not None:
            # Only the real part is wanted, and a product of real matrices gives it for half the work.
            turned = self._gain[sections:] * along[:, None]
            return port_amps @ self._gain[:sections].T, port_amps.conj().view(float) @ turned.view(float).T
        amps, volts = np.empty((count, sections), dtype=complex), np.empty((count, len(along)))
        for block in (slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)):
            change = self._change(port_amps[block].T).T
            amps[block], volts[block] = change[:, :sections], np.real(change[:, sections:] * along)
        return amps, volts

    def phasors(self, port_amps: np.ndarray) -> list[np.ndarray]:
        return np.split(self._idle + self._change(port_amps), [len(self.rating_a)])

    def _change(self, port_amps: np.ndarray) -> np.ndarray:
        if self._gain is None:
            return self._rows @ self._circuit.response(port_amps)
        return self._gain @ port_amps


@lru_cache(maxsize=2)
def sites_of(network: Network) -> Sites:
    return Sites(network)
