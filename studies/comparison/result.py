"""What a comparison returns."""

from pathlib import Path

from msgspec import Struct

from ...writers.notebook import ShownAsTable
from .metrics import Metrics


class DesignResult(Struct, frozen=True):
    """This gives one design's result, or says why its mechanism refuses the feeder."""

    name: str
    metrics: Metrics | None = None
    refusal: str | None = None
    warnings: tuple[str, ...] = ()


class Comparison(Struct, ShownAsTable, frozen=True):
    """A comparison holds one scenario's result under each market design.

    Retail alone comes first. `page` is None where no folder was given.
    """

    currency: str
    contenders: list[DesignResult]
    warnings: tuple[str, ...]
    page: Path | None = None
