"""The events of the `zonal` mechanism.

docs/contributing/reference/mechanism-events.md describes the members.
"""

from typing import Annotated

from msgspec import Meta

from . import Count, Event, Name, Row

MAX_BORDERS = 2_500  # a zone has two households or more, so a radial feeder never has this many

ZoneNumber = Annotated[int, Meta(ge=1, le=9_999)]


class Zones(Event, frozen=True, tag="zones"):
    """The validator divides the feeder into zones, at the lines that the bids would leave nearly idle."""

    slot: Count
    lowered_ppm: Count
    zones: tuple[ZoneNumber, ...]  # of each load, in the feeder's order
    borders: Annotated[tuple[tuple[ZoneNumber, ZoneNumber], ...], Meta(max_length=MAX_BORDERS)]


class Seat(Row, frozen=True):
    household: Name
    zone: ZoneNumber


class Round(Event, frozen=True, tag="round"):
    """An auction is called among these households: within zones in rounds 1 and 2, and between them in 3."""

    slot: Count
    number: Count
    rows: tuple[Seat, ...]
