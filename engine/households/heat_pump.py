"""A heat pump and the building that it heats, as one heat capacity behind one resistance."""

import math
from typing import NamedTuple

import numpy as np

from ...ledger.errors import InputError
from ..scenario.devices import HeatPumpSection
from .planning_horizon import PlanningHorizon

KELVIN = 273.15
LEAST_COP, MOST_COP = 1.0, 7.0
_NOTICED_K = 0.05


class Heating(NamedTuple):
    """In each slot, indoor = kept × indoor before + drift_c + k_per_wh × electric energy."""

    indoor_c: float
    kept: float
    drift_c: np.ndarray
    k_per_wh: np.ndarray
    most_wh: int
    low_c: np.ndarray
    high_c: np.ndarray


def performance(section: HeatPumpSection, outdoor_c: np.ndarray) -> np.ndarray:
    """Heat for each unit of electricity: a share of Carnot's limit between the outdoor air and the supply."""
    lift_k = np.maximum(section.supply_c - outdoor_c, 1)
    return np.clip(section.carnot_share * (section.supply_c + KELVIN) / lift_k, LEAST_COP, MOST_COP)


class HeatPump:
    """The building starts at the bottom of its comfort band, so that no stored heat comes free."""

    def __init__(
        self, section: HeatPumpSection, outdoor_c: tuple[float, ...], horizon: PlanningHorizon
    ) -> None:
        if section.min_c > section.max_c:
            raise InputError(
                f"heat_pumps.min_c ({section.min_c:g}) must not be above max_c ({section.max_c:g})"
            )
        self._section, self._hours = section, horizon.slot_s / 3600
        outdoor = horizon.extend(np.array(outdoor_c), outdoor_c[-1])
        self._kept = math.exp(-section.loss_w_per_k * self._hours / (1000 * section.store_kwh_per_k))
        self._drift_c = (1 - self._kept) * (outdoor + section.gains_w / section.loss_w_per_k)
        self._k_per_wh = (
            (1 - self._kept) * performance(section, outdoor) / (self._hours * section.loss_w_per_k)
        )
        self.most_wh = horizon.per_slot_wh(section.power_kw)
        self.indoor_c = self.coldest_c = section.min_c
        self.cold_kelvin_hours = 0.0  # below the band, so far

    def _energy_to_wh(self, slot: int, target_c: float) -> float:
        return float((target_c - self._kept * self.indoor_c - self._drift_c[slot]) / self._k_per_wh[slot])

    def possible(self, slot: int, energy_wh: int) -> int:
        """The nearest energy that its power and the top of the band allow."""
        return max(min(energy_wh, self.most_wh, math.ceil(self._energy_to_wh(slot, self._section.max_c))), 0)

    def due_wh(self, slot: int) -> int:
        """What it takes to end the slot at the bottom of the band."""
        return self.possible(slot, math.ceil(self._energy_to_wh(slot, self._section.min_c)))

    def finish(self, slot: int, energy_wh: int) -> None:
        """End a slot in which it drew this much."""
        self.indoor_c = float(
            self._kept * self.indoor_c + self._drift_c[slot] + self._k_per_wh[slot] * energy_wh
        )
        self.coldest_c = min(self.coldest_c, self.indoor_c)
        if (short_k := self._section.min_c - self.indoor_c) > _NOTICED_K:
            self.cold_kelvin_hours += short_k * self._hours

    def heating(self, slot: int, count: int) -> Heating:
        """The next `count` slots. The band gives way where full power, or none, cannot keep within it."""
        section, ahead = self._section, slice(slot, slot + count)
        drift_c, k_per_wh, hottest_c = self._drift_c[ahead], self._k_per_wh[ahead], [self.indoor_c]
        for drift, gain in zip(drift_c.tolist(), k_per_wh.tolist(), strict=True):
            unheated_c = self._kept * hottest_c[-1] + drift
            hottest_c.append(min(unheated_c + gain * self.most_wh, max(unheated_c, section.max_c)))
        hottest = np.array(hottest_c[1:])
        low_c, high_c = np.minimum(hottest - 1e-6, section.min_c), np.maximum(hottest + 1e-6, section.max_c)
        return Heating(self.indoor_c, self._kept, drift_c, k_per_wh, self.most_wh, low_c, high_c)
