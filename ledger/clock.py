"""Between slot numbers, UTC and the ledger's local time."""

from bisect import bisect_right
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from .errors import InputError
from .events import Calendar

DAY_S = 86_400
LAST_TIME_S = 221_845_392_000  # the year 9000; Python has no date after 9999
_RECORDED_DAYS = 3_660
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Time = str | datetime


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone; use an IANA name such as Europe/London") from None


def make_calendar(start: datetime, zone_name: str, slot_s: int, lead_s: int = 0) -> Calendar:
    """A calendar that records the zone's clock changes for ten years from `start`."""
    zone = zone_named(zone_name)
    if not 1971 <= start.year <= 2200:
        raise InputError(f"the start {start.isoformat()} is outside the years 1971 to 2200")

    def offset_s(time_s: int) -> int:
        return int((datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()).total_seconds())

    first_s = int((start if start.tzinfo else start.replace(tzinfo=UTC)).timestamp()) - 2 * DAY_S
    first_s -= first_s % DAY_S
    offsets = [(first_s, offset_s(first_s))]
    for day_s in range(first_s, first_s + _RECORDED_DAYS * DAY_S, DAY_S):
        before = offsets[-1][1]
        if offset_s(day_s + DAY_S) != before:
            change_s = day_s + bisect_right(range(DAY_S), False, key=lambda s: offset_s(day_s + s) != before)
            offsets.append((change_s, offset_s(change_s)))
    draft = Calendar(0, slot_s, zone_name, tuple(offsets))
    return Calendar(int(instant_s(draft, start)), slot_s, zone_name, tuple(offsets), lead_s)


def offset_at(calendar: Calendar, time_s: float) -> int:
    position = bisect_right(calendar.offsets, time_s, key=lambda change: change[0])
    return calendar.offsets[max(position - 1, 0)][1]


def slot_start_s(calendar: Calendar, slot: int) -> int:
    return calendar.start + slot * calendar.slot_s


def market_open_s(calendar: Calendar, slot: int) -> int:
    return slot_start_s(calendar, slot) - calendar.lead_s


def minute_of_day(calendar: Calendar, slot: int) -> int:
    start_s = slot_start_s(calendar, slot)
    return (start_s + offset_at(calendar, start_s)) % DAY_S // 60


def local_time(calendar: Calendar, time_s: float) -> datetime:
    return (_EPOCH + timedelta(seconds=time_s)).astimezone(
        timezone(timedelta(seconds=offset_at(calendar, time_s)))
    )


def slot_time(calendar: Calendar, slot: int) -> datetime:
    return local_time(calendar, slot_start_s(calendar, slot))


def parse_time(time: Time) -> datetime:
    try:
        return datetime.fromisoformat(time.strip()) if isinstance(time, str) else time
    except ValueError:
        raise InputError(f"{time!r} is not an ISO time such as 2026-06-21T11:00") from None


def instant_s(calendar: Calendar, time: Time) -> float:
    """An ISO time in seconds since 1970. Without an offset it is read in the ledger's time zone."""
    time = parse_time(time)
    if time.tzinfo:
        return (time - _EPOCH).total_seconds()
    clock_s = (time.replace(tzinfo=UTC) - _EPOCH).total_seconds()
    offsets = {offset for _, offset in calendar.offsets}
    fits = [clock_s - offset for offset in offsets if offset_at(calendar, clock_s - offset) == offset]
    if len(fits) != 1:
        happens = "happens twice" if fits else "does not exist"
        raise InputError(
            f"{time.isoformat()} {happens} in {calendar.timezone}, as the clocks change; "
            "add an offset such as +01:00"
        )
    return fits[0]


def slots_between(calendar: Calendar, held: range, start: Time | None, end: Time | None) -> range:
    """The slots that start in [start, end), so that adjoining intervals share none and miss none."""

    def first_from(time: Time) -> int:
        return int(-((calendar.start - instant_s(calendar, time)) // calendar.slot_s))

    if start is None and end is None:
        return held
    if start is not None and end is not None and instant_s(calendar, start) >= instant_s(calendar, end):
        raise InputError(f"the interval from {start} to {end} is empty: it must end after it starts")
    first = held.start if start is None else max(first_from(start), held.start)
    stop = held.stop if end is None else min(first_from(end), held.stop)
    if first >= stop:
        span = " to ".join(slot_time(calendar, slot).isoformat() for slot in (held.start, held.stop))
        raise InputError(f"no slot starts in that interval; this file covers {span}")
    return range(first, stop)
