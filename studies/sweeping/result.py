"""What a sweep returns."""

from pathlib import Path
from typing import Any

from msgspec import Struct

from ..comparison.metrics import Metrics


class SweepRun(Struct, frozen=True):
    root: str
    orders: int
    metrics: Metrics


class Point(Struct, frozen=True):
    """One run. `id` follows from its inputs, and names its files."""

    settings: dict[str, Any]
    seed: int
    id: str
    outcome: SweepRun


class Sweep(Struct, frozen=True):
    currency: str
    points: list[Point]
    resumed: int  # runs that an earlier attempt had finished
    table: Path
    page: Path
