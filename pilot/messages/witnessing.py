"""What the operator and its witnesses tell each other."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from ...ledger.events import Count
from .requests import Hash, Request

MAX_COSIGNATURES = 64


class Cosignature(Struct, frozen=True, forbid_unknown_fields=True):
    """This is a witness's C2SP cosignature line for the checkpoint of `size` events."""

    size: Count
    line: Annotated[str, Meta(max_length=500)]


Cosignatures = Annotated[list[Cosignature], Meta(max_length=MAX_COSIGNATURES)]


class WitnessReport(Request, frozen=True, kw_only=True):
    """A witness's time in seconds since 1970, and its latest checkpoint. The answer has the operator's time."""

    time: Count
    checkpoint: str | None = None


class Finality(Struct, frozen=True):
    """The first `final_size` events are cosigned by a quorum."""

    final_size: int


class Page(Struct, frozen=True):
    """A page holds the events from number `start` on, and the signed checkpoints that end among them.

    `frontier` holds the roots of the perfect subtrees over the events before `start`, largest first.
    """

    start: Count
    frontier: Annotated[list[Hash], Meta(max_length=64)]
    entries: list[str]
    checkpoints: list[str]


class Health(Struct, frozen=True):
    """This says whether a server is working, and how many events it holds.

    `problem` says why the status is not "ok". A server that is "degraded" answers, but nothing becomes final.
    """

    status: Literal["ok", "degraded", "failing", "refusing"]
    size: int
    final_size: int
    problem: str | None = None
