"""The validator's answer on where a feeder's regulators stand."""

from typing import Annotated

from msgspec import Meta

from . import Count, Event, Integer


class Taps(Event, frozen=True, tag="taps"):
    """The regulators' taps are set for the slot.

    There is a position for each regulator, in the feeder's order.
    """

    slot: Count
    positions: Annotated[tuple[Integer, ...], Meta(max_length=200)]
