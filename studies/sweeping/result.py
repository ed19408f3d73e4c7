"""What a sweep returns."""

from pathlib import Path
from typing import Any

from msgspec import Struct

from ...writers.notebook import ShownAsTable
from ..comparison.metrics import Metrics


class SweepRun(Struct, frozen=True):
    """This gives one run's Merkle root, its number of orders and its figures."""

    root: str
    orders: int
    metrics: Metrics


class Point(Struct, frozen=True):
    """A point is one run of a sweep. `id` follows from its inputs, and names its files."""

    settings: dict[str, Any]
    seed: int
    id: str
    outcome: SweepRun


class Sweep(Struct, ShownAsTable, frozen=True):
    """A sweep holds a point for each run. `resumed` counts the runs that an earlier attempt had finished."""

    currency: str
    points: list[Point]
    resumed: int
    table: Path
    page: Path
