"""A typical day of each load, from the scenario. It stands in for a forecast that no meter agent sent."""

from bisect import bisect_right
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from ...engine.markets.roster import STAND_IN as STAND_IN
from ...ledger.errors import InputError
from ...ledger.events import Outlook


class Period(Struct, frozen=True, forbid_unknown_fields=True):
    from_minute: Annotated[int, Meta(ge=0, lt=1440)]
    rows: tuple[Outlook, ...]


class Profile(Struct, frozen=True, forbid_unknown_fields=True):
    periods: Annotated[list[Period], Meta(min_length=1)]

    @classmethod
    def read(cls, path: Path) -> "Profile":
        try:
            periods = msgspec.json.decode(path.read_bytes(), type=cls).periods
        except (msgspec.DecodeError, ValueError) as error:
            raise InputError(
                f"{path} is not a profile as `wattledger pilot init` writes it: {error}"
            ) from None
        return cls(sorted(periods, key=lambda period: period.from_minute))

    def at(self, minute: int) -> tuple[Outlook, ...]:
        """The day's last period runs on past midnight."""
        return self.periods[bisect_right(self.periods, minute, key=lambda each: each.from_minute) - 1].rows
