"""Whether a table's stamps mark the start of each interval, its end or both."""

import numpy as np

from ....ledger.clock import DAY_S
from ..options import MeterOptions, spell
from ..reading_notes import Account
from .channels import Channel
from .time_axis import Axis


def find_marks(
    axis: Axis, channels: list[Channel], options: MeterOptions, account: Account
) -> tuple[str, str]:
    """Whether stamps mark the start, the end or both, and how that is known."""
    if axis.marks == "both":
        return "both", axis.reason
    groups = {id(channel.rows): channel.rows for channel in channels}.values()
    if sum(_mend_midnights(axis, rows) for rows in groups):
        axis.marks, axis.reason = "end", "as each date closes with 00:00"
    if options.stamps and axis.marks not in (None, options.stamps):
        account.warn(
            f"stamps mark the {axis.marks}, {axis.reason}, "
            f"but are read as the {options.stamps}, {account.source('stamps')}"
        )
    if options.stamps:
        return options.stamps, account.source("stamps")
    if axis.marks:
        return axis.marks, axis.reason
    first_s, last_s = axis.wall_s.min(), axis.wall_s.max()
    step_s = axis.wall_s[axis.wall_s > first_s].min(initial=last_s) - first_s
    opens_late = 0 < first_s % DAY_S == step_s
    if opens_late and last_s % DAY_S == 0:
        return "end", "as they run from one interval after midnight to midnight"
    if axis.register_marks and first_s % DAY_S:
        return axis.register_marks, "as the register beside the values shows"
    if opens_late or axis.register_marks == "end":
        sign = (
            "the first is one interval after midnight"
            if opens_late
            else "a register includes its row's energy"
        )
        account.warn(f"stamps are taken as starts, but may be ends, since {sign}; see {spell('stamps')}")
    return "start", f"assumed; see {spell('stamps')}"


def _mend_midnights(axis: Axis, rows: np.ndarray) -> bool:
    """Move a 00:00 that closes its own date's rows to the end of that day, and say if there was one."""
    if len(rows) > 3 and (np.diff(axis.wall_s[rows[:9]]) < 0).sum() > 4:
        rows = rows[::-1]
    wall_s = axis.wall_s[rows]
    if len(rows) < 4 or not 0 < wall_s[0] % DAY_S <= 3600:
        return False
    step_s = wall_s[1] - wall_s[0]
    closing = np.flatnonzero((np.diff(wall_s) == step_s - DAY_S) & (wall_s[1:] % DAY_S == 0)) + 1
    if step_s <= 0 or len(closing) == 0 or len(closing) < (wall_s % DAY_S == 0).sum() / 2:
        return False
    axis.wall_s[rows[wall_s % DAY_S == 0]] += DAY_S
    return True
