"""Finds a slot from the time at which its delivery began."""

import re
from datetime import time, timedelta

from ...ledger.clock import instant_s, slot_time
from ...ledger.errors import InputError
from ...ledger.events import Calendar


def slot_starting(calendar: Calendar, delivered_slots: int, when: str) -> int:
    """`when` is an ISO time, or a local time of day, which means the latest such slot that has been delivered."""
    if clock := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", when.strip()):
        latest, wanted = slot_time(calendar, max(delivered_slots - 1, 0)), time(int(clock[1]), int(clock[2]))
        day = latest.date() - timedelta(days=latest.time() < wanted)
        when = f"{day}T{wanted:%H:%M}"
    slot, rest_s = divmod(int(instant_s(calendar, when)) - calendar.start, calendar.slot_s)
    if not 0 <= slot < delivered_slots:
        first, end = (slot_time(calendar, each).isoformat() for each in (0, delivered_slots))
        raise InputError(f"no slot that has been delivered begins at {when}; they run from {first} to {end}")
    if rest_s:
        raise InputError(
            f"no slot begins at {when}; the one that holds it begins at {slot_time(calendar, slot):%H:%M}"
        )
    return slot
