"""Holds the market while the machine's clock may be ahead, since a slot that has closed cannot be reopened."""

import logging
import time

MAX_JUMP_S = 30
HOLD_AFTER_JUMP_S = 600
HOLD_AFTER_OUTAGE_S = 20
_DISPUTED_FOR_S = 60

log = logging.getLogger(__name__)


def _offset_s() -> float:
    return time.time() - time.monotonic()


class ClockWatch:
    """The wall clock is compared with the steady one, which nobody can set.

    A doubt ends when the clock comes back, when a witness has the same time, or when it has lasted a while and
    no witness has another time. A witness can prolong a doubt, but not raise one.
    """

    def __init__(self) -> None:
        self._trusted_s = _offset_s()
        self._held_until: float | None = None
        self._outage_s = 0.0
        self._agreed_at: float | None = None

    def doubt_outage(self, outage_s: float) -> None:
        """At the start, a clock that is ahead looks like a long time without service."""
        if self._agreed_at is None:
            self._outage_s, self._held_until = outage_s, time.monotonic() + HOLD_AFTER_OUTAGE_S
            log.warning("Waiting: %s.", self.doubt())

    def agreed(self) -> None:
        self._trusted_s, self._held_until, self._outage_s = _offset_s(), None, 0
        self._agreed_at = time.monotonic()

    def disputed(self) -> None:
        if self._held_until is not None:
            self._held_until = max(self._held_until, time.monotonic() + _DISPUTED_FOR_S)

    def doubt(self) -> str | None:
        jump_s = _offset_s() - self._trusted_s
        if self._held_until is not None and time.monotonic() >= self._held_until:
            log.warning("No witness has another time, so the clock is taken to be right.")
            self.agreed()
        elif jump_s > MAX_JUMP_S:
            message = f"the clock has jumped {jump_s:,.0f} s ahead, and no witness has confirmed the time"
            if self._held_until is None:
                self._held_until = time.monotonic() + HOLD_AFTER_JUMP_S
                log.error("Stopped closing slots: %s.", message)
            return message
        elif self._outage_s and jump_s > -self._outage_s / 2:
            return f"the clock is {self._outage_s:,.0f} s ahead of the ledger, and no witness has confirmed the time"
        else:
            # Drift is followed. A step back is not, or the step that undoes it would count as a jump.
            self._trusted_s += jump_s if jump_s > -MAX_JUMP_S or self._outage_s else 0
            self._held_until, self._outage_s = None, 0
        return None
