"""A home whose battery and order an outside agent chooses. Its other devices keep to their own plan."""

import numpy as np

from ...ledger.events import Outlook
from ..scenario.devices import Steering
from .battery import Battery
from .household import Intent, LoadAndPv
from .managed import NO_BATTERY, ManagedHome
from .scheduling import Plan, PlanningProblem


class SteeredHome(ManagedHome):
    steering: Steering

    def problem(self, slot: int, count: int) -> PlanningProblem:
        return super().problem(slot, count)._replace(battery=Battery(NO_BATTERY, 0))

    def plan(self, slot: int, forecast: LoadAndPv) -> tuple[Outlook, Intent | None]:
        self.steering.slot = slot
        outlook, intent = super().plan(slot, forecast)
        energy_wh = round(intent.energy_wh * self.steering.actions[slot][self.name].quantity) if intent else 0
        return outlook, Intent(intent.side, energy_wh) if intent and energy_wh else None

    def _current_schedule(self, slot: int) -> Plan:
        if self.vehicle or self.heat_pump:
            return super()._current_schedule(slot)
        self._schedule, self._planned_at = Plan(*np.zeros((4, 1), dtype=np.int64)), slot
        return self._schedule

    def _wanted_charge_wh(self, slot: int, plan: Plan) -> int:
        wanted_wh = round(self.steering.actions[slot][self.name].battery * self.battery.most_wh)
        return wanted_wh if self._section.grid_charging else min(wanted_wh, max(-int(self._net_wh[slot]), 0))

    def _offer_spare(self, slot: int, plan: Plan) -> Intent | None:
        return None

    def _battery_drift_wh(self, plan: Plan, step: int) -> float:
        return 0.0
