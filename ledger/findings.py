"""What a check found wrong, and what it found that the reader should know."""

from msgspec import Struct, field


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


class Notice(Struct, frozen=True):
    """A notice is something that broke no rule, but that rests on the operator's word or on an outdated rule.

    `amount_micro` is the money that it moved, as a sum of sizes, and `accounts_micro` says how much more
    each account owes for it, where that is known. A notice that holds in several slots is listed once:
    `slots` counts them, and `seq`, `slot` and `slot_start` are those of the first.
    """

    kind: str
    message: str
    affected: tuple[str, ...] = ()
    amount_micro: int = 0
    seq: int | None = None
    slot: int | None = None
    slot_start: str | None = None
    slots: int = 1
    accounts_micro: dict[str, int] = field(default_factory=dict)
