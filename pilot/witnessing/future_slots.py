"""Keeps slots from the future out of a witness's copy, so that a wrong clock makes nothing final."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from ...ledger.clock import local_time, market_open_s
from ...ledger.events import Calendar, SlotClose, SlotOpen
from ..credentials import WINDOW_S
from ..errors import Unreachable
from ..folder import write_durably
from ..messages import Market


class FromTheFuture(Unreachable):
    """Either clock may be the wrong one, so this is no evidence. The witness waits, and tries again."""


class TimeCheck:
    """A rehearsal runs ahead on purpose. A pilot that this witness has seen in real time never becomes one."""

    def __init__(self, folder: Path) -> None:
        self._mark = folder / "real-time"
        self._is_rehearsal = False

    def admit(self, calendar: Calendar, events: Sequence[object], market: Callable[[], Market]) -> None:
        turns = (each for each in reversed(events) if isinstance(each, SlotOpen | SlotClose))
        if (last := next(turns, None)) is None or self._is_rehearsal:
            return
        due_s = market_open_s(calendar, last.slot + isinstance(last, SlotClose))
        if (ahead_s := due_s - time.time()) < -calendar.slot_s:
            return
        if not self._mark.exists():
            state = market()
            if state.rehearsal or state.speed != 1:
                self._is_rehearsal = True
                return
            write_durably(self._mark, b"This pilot runs in real time.\n")
        if ahead_s > WINDOW_S:
            verb = "closed" if isinstance(last, SlotClose) else "opened"
            now = local_time(calendar, time.time()).isoformat(timespec="minutes")
            raise FromTheFuture(
                f"slot {last.slot} has {verb} before its time, by this witness's clock of {now[:10]}; "
                "check both clocks"
            )
