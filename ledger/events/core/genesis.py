"""A ledger's first event, which fixes its keys, calendar and currency."""

from typing import Annotated

from msgspec import Meta

from ...kinds import KINDS, LedgerKind
from .fields import Count, Digest, Event, Integer, Name, Value


class Calendar(Value, frozen=True):
    """When each slot is delivered. Its market opens and closes `lead_s` earlier."""

    start: Annotated[int, Meta(ge=0, le=2**33)]
    slot_s: Annotated[int, Meta(ge=60, le=86_400)]
    timezone: str
    # (from when, seconds east of UTC): tariffs must not move when a time zone database does.
    offsets: Annotated[
        tuple[tuple[Integer, Annotated[int, Meta(gt=-86_400, lt=86_400)]], ...], Meta(min_length=1)
    ]
    lead_s: Annotated[int, Meta(ge=0, le=7 * 86_400)] = 0


class Provenance(Value, frozen=True):
    """What a derived or imported ledger was made from."""

    origin: str
    digest: Digest
    note: str = ""


class Genesis(Event, frozen=True, tag="genesis"):
    origin: str
    kind: str  # one of `kinds.KINDS`
    operator: str
    validator: str
    seeded_keys: bool
    currency: Name
    calendar: Calendar
    terms: Digest
    roster: Digest
    planned_slots: Count = 0
    source: Provenance | None = None
    witnesses: tuple[str, ...] = ()
    quorum: Count = 0

    @property
    def traits(self) -> LedgerKind:
        return KINDS[self.kind]
