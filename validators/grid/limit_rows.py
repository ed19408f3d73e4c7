"""Every limit as one row of a vector, signed so that higher is worse.

The rows are overvoltages, undervoltages, line currents and transformer windings, in that order.
Conductors in series carry one current, so they share a row, named after the one with the lowest rating.
"""

from collections import Counter, defaultdict
from functools import cached_property

import numpy as np
from scipy import sparse

from ...ledger.errors import InputError
from .circuit import Circuit, Sparse
from .flow import Flow
from .limits import Crossing, LimitKind, Limits
from .reduction import port_columns

_UNITS = {"overvoltage": "V", "undervoltage": "V", "line": "A", "transformer": "kVA"}
_SAME_A = 1e-6
_NEGLIGIBLE = 1e-10
_MAX_ENTRIES = 4_000_000


class LimitRows:
    """`scale` is 1 for a row at 230 V and grows with the voltage level, as margins and tolerances must."""

    def __init__(self, circuit: Circuit, limits: Limits) -> None:
        self._circuit = circuit
        feeder = circuit.feeder
        self.nominal_v = _nominal_voltages(circuit, limits)
        self.ratings_a = _line_ratings(circuit, limits)
        ratings_kva = [limits.transformer_kva or kva for t in feeder.transformers for kva in t.ratings_kva]
        self.conductor_row, conductors = _merge_conductors(circuit, self.ratings_a)
        lines = circuit.lines.owner[conductors] // 2
        loads = [feeder.loads[load].name for load in circuit.port_load[: circuit.metered]]
        groups: dict[LimitKind, list[str]] = {
            "overvoltage": loads,
            "undervoltage": loads,
            "line": [feeder.lines[line].name for line in lines],
            "transformer": [t.name for t in feeder.transformers for _ in t.terminals],
        }
        self.names: list[tuple[LimitKind, str]] = [(kind, name) for kind in groups for name in groups[kind]]
        bands = (self.nominal_v * limits.max_pu, -self.nominal_v * limits.min_pu)
        self.limit = np.concatenate([*bands, self.ratings_a[lines], ratings_kva])
        self.first_line, self.line_rows = 2 * circuit.metered, len(lines)
        level = np.maximum(self.nominal_v / 230, 1)
        self.scale = np.concatenate(
            [level, level, np.ones(len(lines)), np.full(len(ratings_kva), level.max())]
        )
        windings = circuit.windings
        self._winding_starts = np.flatnonzero(np.diff(windings.owner, prepend=-1))
        self._rows: Sparse = sparse.vstack(
            [circuit.lines.amps[conductors], windings.volts, windings.amps], "csr"
        )
        self._idle = self._rows @ circuit.idle_nodes
        self._reduce()

    def _reduce(self) -> None:
        """Express the branch readings in port currents, unless that takes too much memory."""
        self._gain = np.full(len(self._idle), _NEGLIGIBLE)
        blocks, entries = [], 0
        for block in port_columns(self._circuit, self._rows):
            size = np.abs(block)
            self._gain = np.maximum(self._gain, size.max(axis=1))
            block[size < _NEGLIGIBLE] = 0
            entries += np.count_nonzero(block)
            if entries <= _MAX_ENTRIES:
                blocks.append(sparse.csr_array(block))
        self._reduced: Sparse = sparse.hstack(blocks, "csr") if entries <= _MAX_ENTRIES else None
        if self._reduced is not None and len(self._idle) * len(self._circuit.idle_v) < 4 * entries + 10_000:
            self._reduced = self._reduced.toarray()

    def _phasors(self, flow: Flow) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lines' currents, and the windings' voltages and currents."""
        if flow.phasors is None:
            if self._reduced is None:
                flow.phasors = self._idle + self._rows @ self._circuit.response(flow.amps)
            else:
                flow.phasors = self._idle + self._reduced @ flow.amps
        return self._split(np.asarray(flow.phasors))

    def _split(self, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        middle = self.line_rows + len(self._circuit.windings.owner)
        return stacked[: self.line_rows], stacked[self.line_rows : middle], stacked[middle:]

    def _by_winding(self, products: np.ndarray) -> np.ndarray:
        return np.add.reduceat(products, self._winding_starts) / 1000

    def read(self, flow: Flow) -> np.ndarray:
        if flow.readings is None:
            volts = np.abs(flow.volts[: self._circuit.metered])
            line_a, winding_v, winding_a = self._phasors(flow)
            kva = np.abs(self._by_winding(winding_v * winding_a.conj()))
            flow.readings = np.concatenate([volts, -volts, np.abs(line_a), kva])
        return flow.readings

    def reach_a(self, flow: Flow, room: np.ndarray) -> float:
        """How far the port currents may move, summed in magnitude, before a branch row can gain `room`.

        Branch voltages and currents are linear in the port currents, so the triangle inequality bounds them.
        """
        room = np.maximum(room[self.first_line :], 0)
        _, volts, amps = self._phasors(flow)
        line_gain, volts_gain, amps_gain = self._split(self._gain)
        linear = self._by_winding(np.abs(volts) * amps_gain + np.abs(amps) * volts_gain)
        square, kva = self._by_winding(volts_gain * amps_gain), room[self.line_rows :]
        windings = 2 * kva / (linear + np.sqrt(linear**2 + 4 * square * kva) + _NEGLIGIBLE)
        return float(np.concatenate([room[: self.line_rows] / line_gain, windings]).min(initial=np.inf))

    def node_weights(self, flow: Flow, rows: np.ndarray) -> np.ndarray:
        """A column w for each row, such that its reading changes by Re(w · change in node voltages)."""
        circuit, owner = self._circuit, self._circuit.windings.owner
        line_a, volts, amps = self._phasors(flow)
        power = self._by_winding(volts * amps.conj())
        ports = np.zeros((len(flow.volts), len(rows)), dtype=complex)
        branches = np.zeros((len(self._idle), len(rows)), dtype=complex)
        for column, row in enumerate(rows):
            branch = row - self.first_line
            if branch < 0:
                under, port = divmod(row, circuit.metered)
                ports[port, column] = np.sign(flow.volts[port]).conj() * (-1 if under else 1)
            elif branch < self.line_rows:
                branches[branch, column] = np.sign(line_a[branch]).conj()
            else:
                unit = np.sign(power[branch - self.line_rows]) * (owner == branch - self.line_rows) / 1000
                branches[self.line_rows :, column] = np.concatenate(
                    [(unit * amps).conj(), unit * volts.conj()]
                )
        return circuit.ports.T @ ports + self._rows.T @ branches

    def describe(self, flow: Flow, row: int) -> Crossing:
        kind, name = self.names[row]
        return Crossing(
            kind, name, abs(float(self.read(flow)[row])), abs(float(self.limit[row])), _UNITS[kind]
        )

    def rows_of(self, kind: str, name: str) -> list[int]:
        """The rows of a named limit. A line also answers for its equals in series."""
        return self._named_rows.get((kind, name), [])

    @cached_property
    def _named_rows(self) -> dict[tuple[str, str], list[int]]:
        found = defaultdict(list)
        for row, label in enumerate(self.names):
            found[label].append(row)
        circuit = self._circuit
        for line, row in zip((circuit.lines.owner // 2).tolist(), self.conductor_row.tolist(), strict=True):
            if row >= 0 and self.limit[self.first_line + row] == self.ratings_a[line]:
                found["line", circuit.feeder.lines[line].name].append(self.first_line + row)
        return found


def _nominal_voltages(circuit: Circuit, limits: Limits) -> np.ndarray:
    """The scenario's nominal voltage, but a load's own rating where it is on another voltage level."""
    if limits.min_pu >= limits.max_pu:
        raise InputError(f"min_pu ({limits.min_pu:g}) must be below max_pu ({limits.max_pu:g})")
    rated = np.array([load.rated_v for load in circuit.feeder.loads])[circuit.port_load[: circuit.metered]]
    ratio = np.abs(circuit.idle_v[: circuit.metered]) / limits.nominal_v
    return np.where((ratio > 1 / 1.5) & (ratio < 1.5), limits.nominal_v, rated)


def _line_ratings(circuit: Circuit, limits: Limits) -> np.ndarray:
    lines = circuit.feeder.lines
    codes = {line.code.casefold() for line in lines}
    for code, count in Counter(map(str.casefold, limits.ampacity_a)).items():
        if code != "*" and code not in codes:
            known = ", ".join(sorted(codes - {""})[:20]) or "none"
            raise InputError(f"ampacity_a: the feeder has no line code {code!r}; its codes are {known}")
        if count > 1:
            raise InputError(f"ampacity_a: line code {code!r} is given twice")
    given = {code.casefold(): amps for code, amps in limits.ampacity_a.items()}
    ratings = [given.get(line.code.casefold()) or given.get("*") or line.rating_a or np.inf for line in lines]
    return np.array(ratings, dtype=float)


def _merge_conductors(circuit: Circuit, ratings_a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each conductor's row (-1 if it has no rating or never carries current), and each row's conductor.

    Conductors that agree under four unrelated patterns of load are taken to agree under all.
    """
    ports = np.arange(1, len(circuit.idle_v) + 1)[:, None]
    patterns = (1.5 + np.sin(ports**2 * np.sqrt([2, 3, 5, 7]))) * np.exp(
        1j * ports**2 * np.sqrt([11, 13, 17, 19])
    )
    marks = np.abs(circuit.lines.amps @ (circuit.idle_nodes[:, None] + circuit.response(patterns)))
    rating = ratings_a[circuit.lines.owner // 2]
    live = np.flatnonzero((marks.max(axis=1) > _SAME_A) & np.isfinite(rating))
    order = live[np.argsort(marks[live, 0], kind="stable")]
    group = np.full(len(marks), -1)
    group[order] = np.cumsum(np.abs(np.diff(marks[order], axis=0, prepend=-1)).max(axis=1) > _SAME_A) - 1
    weakest_first = live[np.argsort(rating[live], kind="stable")]
    chosen = np.sort(weakest_first[np.unique(group[weakest_first], return_index=True)[1]])
    row_of_group = np.full(len(chosen) + 1, -1)
    row_of_group[group[chosen]] = np.arange(len(chosen))
    return row_of_group[group], chosen
