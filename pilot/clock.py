"""The market's clock: the wall clock, or a faster one that keeps running while the service is down."""

import time
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from ..ledger.errors import InputError
from .folder import replace_durably

MAX_SPEED = 100_000
_LAST_S = 2**34  # in the 26th century, and still a date


class Clock(Struct, frozen=True, forbid_unknown_fields=True):
    """At the real time `wall_s` the market's time was `market_s`. The default is the wall clock."""

    wall_s: float = 0.0
    market_s: Annotated[float, Meta(ge=0)] = 0.0
    speed: Annotated[float, Meta(gt=0, le=MAX_SPEED)] = 1.0

    def now_s(self) -> float:
        return min(max(self.market_s + (time.time() - self.wall_s) * self.speed, 0), _LAST_S)


def stored_clock(path: Path, speed: float | None, reached_s: float, has_run: bool) -> Clock:
    """The clock in `path`, set to a new speed if one is given. A first one starts at `reached_s`."""
    if speed is not None and not 0 < speed <= MAX_SPEED:
        raise InputError(f"the speed must be above 0 and at most {MAX_SPEED:,}")
    try:
        clock = msgspec.json.decode(path.read_bytes(), type=Clock) if path.exists() else None
    except (msgspec.DecodeError, ValueError) as error:
        if speed is None:
            raise InputError(f"{path} is damaged ({error}); give --speed again") from None
        clock = Clock(time.time(), reached_s, speed)
    else:
        if speed is None or speed == (clock or Clock()).speed:
            return clock or Clock()
    if clock is None and has_run:
        raise InputError(
            "this pilot has run in real time, and another --speed would close slots before their time for good; "
            "leave it out, or rehearse on a new pilot"
        )
    clock = Clock(time.time(), clock.now_s() if clock else reached_s, speed)
    replace_durably(path, msgspec.json.encode(clock))
    return clock
