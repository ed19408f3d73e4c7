"""The validator's answer when orders are cleared all at once.

docs/contributing/reference/mechanism-events.md describes the members.
"""

from typing import Annotated

from msgspec import Meta, field

from . import MAX_ROWS, Binding, Count, Event, Wh

MAX_BINDINGS = 20


class Fills(Event, frozen=True, tag="fills"):
    """The validator says how much of each order gives the most welfare that the feeder permits."""

    slot: Count
    # For each load in the feeder's order, or None where it has no order in the auction.
    energy_wh: tuple[Wh | None, ...] = field(name="wh")
    bindings: Annotated[tuple[Binding, ...], Meta(max_length=MAX_BINDINGS)] = ()
    # The numbers of the pairs that cannot trade as they stand. A verdict on each follows.
    stopped: Annotated[tuple[Count, ...], Meta(max_length=MAX_ROWS)] = ()
