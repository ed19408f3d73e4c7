"""What a comparison returns."""

from pathlib import Path

from msgspec import Struct, field

from ...writers.notebook import ShownAsTable
from .metrics import Metrics


class DesignResult(Struct, frozen=True):
    """This gives one design's result, or says why its mechanism refuses the feeder."""

    name: str
    metrics: Metrics | None = None
    refusal: str | None = None
    warnings: tuple[str, ...] = ()


class Optimum(Struct, frozen=True, kw_only=True):
    """This says what a central planner could save on the retailer's energy, against retail alone.

    `gain_micro` is that of the best safe plan that was found, and no plan gains more than `ceiling_micro`. The
    optimum is proven where the two meet. `shares` are each design's gain over the planner's, and `verdict` says
    in words how far they can be trusted.
    """

    gain_micro: int | None = None
    ceiling_micro: int | None = None
    is_proven: bool = False
    shares: dict[str, float | None] = field(default_factory=dict)
    verdict: str


class Comparison(Struct, ShownAsTable, frozen=True):
    """A comparison holds one scenario's result under each market design.

    Retail alone comes first. `page` is None where no folder was given.
    """

    currency: str
    contenders: list[DesignResult]
    warnings: tuple[str, ...]
    page: Path | None = None
    optimum: Optimum | None = None
