"""The one byte form of each event."""

import importlib
import pkgutil
import re
from hashlib import sha256
from typing import TypeVar, Union

import msgspec

from .. import events
from ..errors import AttachmentError, InputError, IntegrityError
from . import MAX_NAME_BYTES, Event

MAX_EVENT_BYTES = 65_535  # the most that a C2SP tile entry holds
MAX_ATTACHMENT_BYTES = 64 * 2**20

T = TypeVar("T")

for _module in pkgutil.iter_modules(events.__path__):
    importlib.import_module(f"{events.__name__}.{_module.name}")

EVENT_TYPES: dict[str, type[Event]] = {
    str(kind.__struct_config__.tag): kind for kind in Event.__subclasses__()
}

encode = msgspec.json.Encoder().encode
_decode_event = msgspec.json.Decoder(Union[*EVENT_TYPES.values()]).decode  # pyright: ignore
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_UNREADABLE = (msgspec.DecodeError, ValueError, RecursionError)


class UnknownEvent(InputError):
    """An event whose type or version this release does not know."""


class _Label(msgspec.Struct):
    type: str
    v: int


def type_name(event: Event | type[Event]) -> str:
    return str(event.__struct_config__.tag)


def decode_event(body: bytes) -> Event:
    """Only the exact bytes that `encode` gives are accepted, so that no two JSON readers can disagree."""
    if len(body) > MAX_EVENT_BYTES:
        raise IntegrityError(f"it is longer than {MAX_EVENT_BYTES:,} bytes")
    try:
        event: Event = _decode_event(body)
    except _UNREADABLE as error:
        _refuse_unknown(body)
        raise IntegrityError(f"it is not a well-formed event: {str(error)[:200]}") from None
    if event.v != 1:
        _refuse_unknown(body)
    if encode(event) != body:
        raise IntegrityError("its JSON is not in the canonical form")
    return event


def _refuse_unknown(body: bytes) -> None:
    try:
        label = msgspec.json.decode(body, type=_Label)
    except _UNREADABLE:
        return
    if label.type not in EVENT_TYPES or label.v != 1:
        raise UnknownEvent(
            f"it is version {label.v} of {label.type[:40]!r}, which this release of wattledger does not know"
        )


def decode_attachment(content: bytes, kind: type[T], what: str) -> T:
    try:
        return msgspec.json.decode(content, type=kind)
    except (*_UNREADABLE, InputError) as error:
        raise AttachmentError(f"the {what} attachment cannot be read: {str(error)[:200]}") from None


def digest_of(content: bytes) -> str:
    return sha256(content).hexdigest()


def is_name(text: str) -> bool:
    """Names go into signed lines of text, so they hold no control character."""
    return not _UNPRINTABLE.search(text) and 0 < len(text.encode()) <= MAX_NAME_BYTES
