"""A typical day of each load, from the scenario. It stands in for a load that has no readings yet."""

import math
from bisect import bisect_right
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from ...ledger.clock import DAY_S
from ...ledger.errors import InputError
from ...ledger.events import Count, Outlook, Wh

SAME_SEASON_DEGREES = 5  # of the sun's height at noon: five weeks at a solstice, and 12 days at an equinox


class Period(Struct, frozen=True, forbid_unknown_fields=True):
    from_minute: Annotated[int, Meta(ge=0, lt=1440)]
    rows: tuple[Outlook, ...]
    sunless_wh: dict[str, Wh] = {}  # the demand of each load with PV, were that to make nothing


class Profile(Struct, frozen=True, forbid_unknown_fields=True):
    periods: Annotated[list[Period], Meta(min_length=1)]
    day_s: Count | None = None  # when the scenario's day began; the first release did not say

    @classmethod
    def read(cls, path: Path) -> "Profile":
        try:
            stored = msgspec.json.decode(path.read_bytes(), type=cls)
        except (msgspec.DecodeError, ValueError) as error:
            raise InputError(
                f"{path} is not a profile as `wattledger pilot init` writes it: {error}"
            ) from None
        return cls(sorted(stored.periods, key=lambda period: period.from_minute), stored.day_s)

    def at(self, minute: int) -> tuple[Outlook, ...]:
        return self._period(minute).rows

    def on(self, time_s: int, minute: int) -> tuple[Outlook, ...]:
        """As `at`, but unless it is known to be the scenario's season, its sun is credited to nobody."""
        period = self._period(minute)
        if (
            self.day_s is not None
            and abs(_declination(time_s) - _declination(self.day_s)) <= SAME_SEASON_DEGREES
        ):
            return period.rows
        return tuple(
            Outlook(row.load, period.sunless_wh.get(row.load, row.demand_wh), 0, 0, row.reactive_var)
            for row in period.rows
        )

    def _period(self, minute: int) -> Period:
        """The day's last period runs on past midnight."""
        return self.periods[bisect_right(self.periods, minute, key=lambda each: each.from_minute) - 1]


def _declination(time_s: int) -> float:
    """The sun's, in degrees, near enough. It was lowest ten days before 1970 began."""
    return -23.44 * math.cos(2 * math.pi * (time_s / DAY_S + 10) / 365.2422)
