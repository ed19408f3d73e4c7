"""What a check found wrong."""

from msgspec import Struct


class Finding(Struct, frozen=True):
    """A finding is one thing that a check found wrong with a ledger.

    `seq` and `slot` are None where the fault lies with the file as a whole.
    """

    rule: str
    message: str
    seq: int | None = None
    slot: int | None = None
    affected: tuple[str, ...] = ()
    energy_wh: int = 0
    amount_micro: int = 0
    slot_start: str | None = None
