"""The bounds and types of events' fields, and the classes that every event and its parts derive from."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Literal, TypeVar

from msgspec import Meta, Struct, field

MAX_NAME_BYTES = 64
MAX_ROWS = 300  # with the longest names and numbers, this many rows still fit one event
MAX_WH = 10**8
MAX_PRICE = 10**10
MAX_LIMIT = 10**9  # of a standing order, so that a limit less its charges is still a price
MAX_INTEGER = 2**53 - 1  # JavaScript reads every integer up to here exactly

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_BYTES)]
Count = Annotated[int, Meta(ge=0, le=MAX_INTEGER)]
Integer = Annotated[int, Meta(ge=-MAX_INTEGER, le=MAX_INTEGER)]
Wh = Annotated[int, Meta(ge=0, le=MAX_WH)]
SignedWh = Annotated[int, Meta(ge=-MAX_WH, le=MAX_WH)]
Price = Annotated[int, Meta(ge=-MAX_PRICE, le=MAX_PRICE)]
PriceLimit = Annotated[int, Meta(ge=-MAX_LIMIT, le=MAX_LIMIT)]
Digest = Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]
Side = Literal["buy", "sell"]
Role = Literal["household", "meter", "auditor", "witness"]
Item = Literal[
    "local_purchase",
    "local_sale",
    "loss_charge",
    "congestion_charge",
    "voltage_charge",
    "grid_fee",
    "retail_import",
    "retail_export",
    "imbalance",
    "penalty",
    "levy",
    "standing_charge",
    "meter_charge",
    "resale",
    "network_losses",
    "deficit_share",
    "unused_room",
    "network_credit",
    "vat",
    "premium",
]


R = TypeVar("R")


def in_parts(rows: Sequence[R]) -> Iterator[tuple[R, ...]]:
    """Rows in groups that each fit one event."""
    return (tuple(rows[start : start + MAX_ROWS]) for start in range(0, len(rows), MAX_ROWS))


def _first_version() -> int:
    return 1


class Value(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A part of an event or an attachment."""


class Row(Struct, frozen=True, forbid_unknown_fields=True, array_like=True, gc=False):
    """A part that is written as a JSON array, because an event holds hundreds of them."""


class Event(Value, frozen=True, tag_field="type", kw_only=True):
    # Each version after the first, with the fields that it adds. Their defaults mean what the type meant before.
    later_versions: ClassVar[Mapping[int, tuple[str, ...]]] = {}

    # A factory, because a plain default would be left out of the JSON.
    v: int = field(default_factory=_first_version)
