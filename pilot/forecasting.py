"""A home's next slots, from its own recent readings. The bridge and the operator's stand-in share the method."""

from collections.abc import Mapping

from ..ledger.clock import DAY_S

USUAL_DAYS = 14
MEMORY_DAYS = 35  # so that a utility's monthly export is still of use
HALF_LIFE_S = 3_600  # of a departure from the usual, such as a cloud or an oven
_LATEST_S = 4 * HALF_LIFE_S


def memory_slots(slot_s: int) -> int:
    """How far back a forecast looks."""
    return (MEMORY_DAYS * DAY_S + _LATEST_S) // slot_s + 2


def forecast_wh(net_wh: Mapping[int, int], slot: int, slot_s: int) -> int | None:
    """The net energy of `slot`, consumption positive. None until that time of day has been read once.

    It is what is usual at that time of day, plus the latest reading's departure from what was usual then, which
    fades. It never exports more than the home has at that time, so a low reading makes no sun at night.
    """
    if not (days := _same_time(net_wh, slot, slot_s)):
        return None
    expected = _usual(days)
    for ago in range(1, _LATEST_S // slot_s + 1):
        if slot - ago in net_wh and (then := _same_time(net_wh, slot - ago, slot_s)):
            expected += (net_wh[slot - ago] - _usual(then)) * 0.5 ** (ago * slot_s / HALF_LIFE_S)
            break
    return round(max(expected, min(0, *days)))


def _same_time(net_wh: Mapping[int, int], slot: int, slot_s: int) -> list[int]:
    """The latest days that have a reading. They are days of UTC, since the sun ignores a change of the clocks."""
    earlier = (slot - round(day * DAY_S / slot_s) for day in range(1, MEMORY_DAYS + 1))
    return [net_wh[each] for each in earlier if each in net_wh][:USUAL_DAYS]


def _usual(days: list[int]) -> float:
    """The mean, without the highest and the lowest seventh."""
    cut = len(days) // 7
    kept = sorted(days)[cut : len(days) - cut]
    return sum(kept) / len(kept)
