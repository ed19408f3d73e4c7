"""From a topic's values to energy over time. It has no clock and no I/O, and its state can be stored."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct

STEP_WH = 100  # a register may tick by this much at once
DIP = 0.9  # a register that falls below this share of itself may have been reset
DIP_LASTS_S = 3_600
HOLD_S = 360  # how long a power is taken to last; Tasmota reports every five minutes


class Counted(NamedTuple):
    """Energy that flowed evenly between two times. None says that it is not known."""

    start_s: float
    end_s: float
    energy_wh: int | None
    remark: str = ""


class Doubt(Struct):
    """A value that does not follow from the last, and when it was first seen."""

    value_wh: int
    time_s: float


class RegisterCounter(Struct, tag="register"):
    """`heard_s` is when it last stood at `value_wh` for certain, and `changed_s` when it got there."""

    since_s: float
    heard_s: float
    changed_s: float
    value_wh: int
    doubt: Doubt | None = None

    def take(self, time_s: float, value_wh: int, max_w: int, *, is_live: bool = True) -> list[Counted]:
        """A value that is not live was reached at some time up to `time_s`, as a retained message's was."""
        if time_s <= (self.doubt.time_s if self.doubt else self.heard_s):
            return []
        if _can_flow(rise_wh := value_wh - self.value_wh, time_s - self.heard_s, max_w):
            counted = [Counted(self.heard_s, time_s, rise_wh)] if rise_wh else []
            self._move(time_s if is_live else self.heard_s, value_wh)
            return counted
        if not is_live:
            return []
        doubt = self.doubt
        if doubt is None or not _can_flow(value_wh - doubt.value_wh, time_s - doubt.time_s, max_w):
            self.doubt = Doubt(value_wh, time_s)
            remark = f"it went from {self.value_wh:,} to {value_wh:,} Wh, which is not counted for now"
            return [Counted(time_s, time_s, 0, remark + "; check its unit" * (rise_wh > 0))]
        # A reader that has lost its meter says 0 again and again, and a repeated message is a little behind.
        is_dip = DIP * self.value_wh <= doubt.value_wh < self.value_wh
        if value_wh == doubt.value_wh or (is_dip and time_s - doubt.time_s < DIP_LASTS_S):
            return []
        counted = [self._explain(doubt, max_w), Counted(doubt.time_s, time_s, value_wh - doubt.value_wh)]
        self._move(time_s, value_wh)
        return counted

    def _move(self, time_s: float, value_wh: int) -> None:
        if value_wh != self.value_wh:
            self.changed_s = time_s
        self.heard_s, self.value_wh, self.doubt = time_s, value_wh, None

    def _explain(self, doubt: Doubt, max_w: int) -> Counted:
        """The register has counted on from the doubted value, so that value was true."""
        rise_wh = doubt.value_wh - self.value_wh
        if _can_flow(rise_wh, doubt.time_s - self.changed_s, max_w):
            return Counted(self.changed_s, doubt.time_s, rise_wh, "it had been stuck, and has caught up")
        if doubt.value_wh < DIP * self.value_wh and _can_flow(
            doubt.value_wh, doubt.time_s - self.heard_s, max_w
        ):
            return Counted(
                self.heard_s, doubt.time_s, doubt.value_wh, "it was reset, and counts on from zero"
            )
        remark = f"it counts on from {doubt.value_wh:,} Wh, as a new meter would"
        return Counted(
            self.heard_s, doubt.time_s, 0 if doubt.time_s - self.heard_s <= HOLD_S else None, remark
        )


def _can_flow(energy_wh: int, seconds: float, max_w: int) -> bool:
    return 0 <= energy_wh <= STEP_WH + max_w * seconds / 3600


class PowerCounter(Struct, tag="power"):
    """Each power holds until the next. `left_wh` keeps the fractions, of what was positive and of the rest."""

    since_s: float
    heard_s: float
    power_w: float
    left_wh: list[float]

    def take(self, time_s: float, power_w: float, max_w: int, *, is_signed: bool) -> list[Counted]:
        if time_s <= self.heard_s:
            return []
        if abs(power_w) > max_w:
            return [Counted(time_s, time_s, 0, f"{power_w:,.0f} W is beyond max_w; check its unit")]
        start_s, held_w = self.heard_s, self.power_w
        self.heard_s, self.power_w = time_s, power_w
        if held_w == 0 and not is_signed:  # Home Assistant publishes changes only, and no export all night
            return []
        if time_s - start_s > HOLD_S:
            return [
                Counted(start_s, time_s, None, f"it was silent for {(time_s - start_s) / 60:,.0f} minutes")
            ]
        self.left_wh[held_w < 0] += held_w * (time_s - start_s) / 3600
        whole_wh = int(self.left_wh[held_w < 0])
        self.left_wh[held_w < 0] -= whole_wh
        return [Counted(start_s, time_s, whole_wh)]


def by_slot(start_s: float, end_s: float, energy_wh: int, slot_s: int) -> Iterator[tuple[int, int]]:
    """Each slot's part, with times counted from the start of slot 0. The parts add up exactly."""
    slot, given_wh = int(start_s // slot_s), 0
    while (edge_s := (slot + 1) * slot_s) < end_s:
        until_wh = round(energy_wh * (edge_s - start_s) / (end_s - start_s))
        yield slot, until_wh - given_wh
        slot, given_wh = slot + 1, until_wh
    yield slot, energy_wh - given_wh
