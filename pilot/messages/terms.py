"""What travels over HTTP when terms change."""

from typing import Annotated

from msgspec import Meta, Struct

from ...ledger.events import Calendar, Count, Digest
from .requests import Request

MAX_ANNOUNCEMENTS = 16
PART_BYTES = 90_000  # in base64 it fits a body
MAX_UPLOAD_BYTES = 64 * 2**20


class UploadPart(Request, frozen=True, kw_only=True):
    """An upload is a JSON list of the texts of new attachments. This is a part of the one with this SHA-256."""

    upload: Digest
    offset: Annotated[int, Meta(ge=0, le=MAX_UPLOAD_BYTES)]
    content: Annotated[bytes, Meta(min_length=1, max_length=PART_BYTES)]


class Uploaded(Struct, frozen=True):
    """The operator holds the first `size` bytes of the upload."""

    size: int


class DatedTerms(Struct, frozen=True, forbid_unknown_fields=True):
    """These terms are to apply from a slot. Without `terms`, those announced for it are withdrawn."""

    from_slot: Count
    terms: Digest | None


class TermsRequest(Request, frozen=True, kw_only=True):
    """`version` is that of the timetable from which the changes were drafted.

    `urgent` allows less than a day's notice, and a price that looks like a slip of units.
    """

    version: Count
    changes: Annotated[list[DatedTerms], Meta(min_length=1, max_length=MAX_ANNOUNCEMENTS)]
    upload: Digest | None = None
    urgent: bool = False


class Announcement(Struct, frozen=True):
    """Event number `seq` announced terms that apply from `start`. `changes` says in words what differs."""

    seq: int
    from_slot: int
    start: str
    terms: str
    changes: str


class TermsTimetable(Struct, frozen=True, kw_only=True):
    """This gives the digest of the terms in force, and the terms that are announced, earliest first.

    `next_slot` is the first that has not opened, and `notice_slot` the first that leaves a day's notice.
    """

    version: int
    terms: str
    announced: list[Announcement]
    next_slot: int
    notice_slot: int
    calendar: Calendar
    currency: str
