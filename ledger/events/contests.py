"""A household contests a meter reading, and the operator answers. Neither moves money: a revised reading does."""

from typing import Annotated, Literal

from msgspec import Meta, field

from . import Count, Event, Name, Wh

MAX_NOTE = 280

Note = Annotated[str, Meta(max_length=MAX_NOTE, pattern=r"^[^\x00-\x1f\x7f-\x9f]*\Z")]
ContestOutcome = Literal["corrected", "stands"]


class Contest(Event, frozen=True, tag="contest"):
    """A household contests the reading of `reading_slot`, and may say what its meter showed.

    It is signed while `slot` is the latest slot.
    """

    name: Name
    slot: Count
    reading_slot: Count
    claimed_import_wh: Wh | None = field(name="import_wh")
    claimed_export_wh: Wh | None = field(name="export_wh")
    note: Note
    sig: bytes


class ContestAnswer(Event, frozen=True, tag="contest_answer"):
    """The operator answers the contest that is event number `contest`."""

    name: Name
    contest: Count
    outcome: ContestOutcome
    note: Note
