"""An electric vehicle: it needs some energy in each stay at home, and leaves on time with or without it."""

from typing import NamedTuple

from ...ledger.errors import InputError
from ..scenario.devices import VehicleSection, stay_of
from .planning_horizon import PlanningHorizon


class Stay(NamedTuple):
    """The energy to charge in the slots from `first` up to `stop`."""

    first: int
    stop: int
    energy_wh: int


class Vehicle:
    def __init__(self, section: VehicleSection, horizon: PlanningHorizon) -> None:
        window, slot_s = stay_of(section), horizon.slot_s
        self.most_wh = horizon.per_slot_wh(section.power_kw)
        self._energy_wh = round(section.energy_kwh * 1000)
        # For each slot, the slots until it leaves; 0 while it is away.
        self._left = [window.slots_left(minute, slot_s) for minute in horizon.minutes]
        longest = max(self._left)
        if self._energy_wh > longest * self.most_wh:
            raise InputError(
                f"vehicles: the whole slots from {section.arrive} to {section.depart} give "
                f"{longest * self.most_wh / 1000:g} kWh at {section.power_kw:g} kW, which is less than "
                f"vehicles.energy_kwh ({section.energy_kwh:g})"
            )
        # A stay that began before the run has had its share of the energy.
        self.needed_wh = self._energy_wh * self._left[0] // max(longest, 1)
        self.short_wh = 0  # over all departures so far
        self.short_departures = 0

    def possible(self, slot: int, charge_wh: int) -> int:
        return max(min(charge_wh, self.most_wh, self.needed_wh), 0) if self._left[slot] else 0

    def due_wh(self, slot: int) -> int:
        """What cannot wait for a later slot."""
        return self.possible(slot, self.needed_wh - (self._left[slot] - 1) * self.most_wh)

    def finish(self, slot: int, charge_wh: int) -> None:
        """End a slot in which it took this much."""
        self.needed_wh -= charge_wh
        if self._left[slot] and not self._left[slot + 1]:
            self.short_wh += self.needed_wh
            self.short_departures += self.needed_wh > 0
            self.needed_wh = 0
        elif self._left[slot + 1] and not self._left[slot]:
            self.needed_wh = self._energy_wh

    def stays(self, slot: int, count: int) -> list[Stay]:
        """What must and can be charged in the next `count` slots, which are numbered from 0."""
        left, stays, first = self._left[slot : slot + count], [], 0
        while first < count:
            stop = next((index for index in range(first, count) if not left[index]), count)
            if stop > first:
                energy_wh = self._energy_wh if first else self.needed_wh
                later_wh = (left[stop - 1] - 1) * self.most_wh
                stays.append(
                    Stay(first, stop, min(max(energy_wh - later_wh, 0), (stop - first) * self.most_wh))
                )
            first = stop + 1
        return stays
