"""A battery's state of charge. Energy in and out is counted at its terminals, in whole Wh."""

import math

from ..scenario.devices import Store

_ROUNDING_WH = 1e-6


class Battery:
    def __init__(self, section: Store, most_wh: int) -> None:
        self.capacity_wh = section.capacity_kwh * 1000
        self.reserve_wh = section.reserve_share * self.capacity_wh
        self.stored_wh = max(section.initial_share * self.capacity_wh, self.reserve_wh)
        self.most_wh = most_wh  # in one slot, either way
        self.one_way = math.sqrt(section.efficiency)

    @property
    def room_wh(self) -> int:
        """What it takes to fill it."""
        return math.floor((self.capacity_wh - self.stored_wh) / self.one_way + _ROUNDING_WH)

    @property
    def available_wh(self) -> int:
        """What it gives until only the reserve is left."""
        return math.floor((self.stored_wh - self.reserve_wh) * self.one_way + _ROUNDING_WH)

    def possible(self, charge_wh: int) -> int:
        """The nearest charge that power and energy allow in one slot. A discharge is negative."""
        return max(-self.most_wh, -self.available_wh, min(charge_wh, self.most_wh, self.room_wh))

    def charge(self, charge_wh: int) -> int:
        """Charge or discharge as far as possible, and return how far that was."""
        done_wh = self.possible(charge_wh)
        stored_wh = self.stored_wh + (done_wh * self.one_way if done_wh > 0 else done_wh / self.one_way)
        self.stored_wh = min(max(stored_wh, self.reserve_wh), self.capacity_wh)
        return done_wh
