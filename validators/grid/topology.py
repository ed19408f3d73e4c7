"""The feeder as a graph of buses."""

from collections import defaultdict, deque
from typing import NamedTuple

from .feeder import Device, Feeder, Line


class Step(NamedTuple):
    """How a bus is reached. `distance_m` is along the lines from the last transformer or the source."""

    bus: str
    parent: str | None
    branch: Line | Device | None
    distance_m: float


def links(feeder: Feeder) -> list[tuple[str, str, Line | Device]]:
    """Every branch between two different buses."""
    found: list[tuple[str, str, Line | Device]] = [
        (line.from_bus, line.to_bus, line) for line in feeder.lines
    ]
    for device in (*feeder.transformers, *feeder.devices):
        found += [(device.terminals[0].bus, other.bus, device) for other in device.terminals[1:]]
    return [link for link in found if link[0] != link[1]]


def walk(feeder: Feeder) -> dict[str, Step]:
    """The buses that a source reaches, each after its parent."""
    neighbours = defaultdict(list)
    for one, other, branch in links(feeder):
        neighbours[one].append((other, branch))
        neighbours[other].append((one, branch))
    roots = [source.terminals[0].bus for source in feeder.sources]
    steps = {bus: Step(bus, None, None, 0.0) for bus in roots}
    queue = deque(steps)
    while queue:
        parent = queue.popleft()
        for bus, branch in neighbours[parent]:
            if bus not in steps:
                distance_m = steps[parent].distance_m + branch.length_m if isinstance(branch, Line) else 0.0
                steps[bus] = Step(bus, parent, branch, distance_m)
                queue.append(bus)
    return steps


def count_loops(feeder: Feeder) -> int:
    """How many meshes the supplied part has. Parallel branches between two buses count as one branch."""
    steps = walk(feeder)
    pairs = {frozenset((one, other)) for one, other, _ in links(feeder) if one in steps}
    return len(pairs) - sum(step.parent is not None for step in steps.values())
