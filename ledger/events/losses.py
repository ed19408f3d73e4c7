"""The event of a ledger whose network pays for the feeder's losses."""

from msgspec import field

from . import Count, Event, SignedWh


class Losses(Event, frozen=True, tag="losses"):
    """The validator gives the energy that the feeder loses under a slot's final schedule.

    Where the terms count only added losses, those of demand alone are taken off, which may leave less than zero.
    """

    slot: Count
    energy_wh: SignedWh = field(name="wh")
