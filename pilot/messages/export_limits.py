"""What the service tells meter agents and inverters."""

from msgspec import Struct


class ExportLimit(Struct, frozen=True):
    """A home may feed in `limit_w` at its connection. The ledger's schedule has `scheduled_w` of that."""

    household: str
    limit_w: int
    scheduled_w: int


class ExportLimits(Struct, frozen=True):
    """These are the export limits of the slot that is being delivered. They lapse in `valid_for_s` real seconds."""

    slot: int
    start: str
    end: str
    valid_for_s: float
    homes: list[ExportLimit]
