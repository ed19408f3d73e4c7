"""All the loads of a feeder, members of the market or not, through the slots of a run."""

from collections.abc import Mapping

import numpy as np

from ...ledger.events import Outlook
from ..inputs.prepare import Inputs, Table
from ..markets.floor import Position
from ..randomness import stream
from .household import Household, Intent, Weather


class Neighbourhood:
    def __init__(self, inputs: Inputs) -> None:
        self._actual = inputs.load_wh, inputs.pv_wh
        error, seed = inputs.scenario.meters.forecast_error, inputs.scenario.run.seed
        random = stream(seed, "forecast")
        self._forecast = tuple(_blur(table, error, random) for table in self._actual)
        var_per_wh = inputs.reactive_ratio * 3600 / inputs.calendar.slot_s
        self.homes = [
            Household(load.name, ratio)
            for load, ratio in zip(inputs.feeder.loads, var_per_wh.tolist(), strict=True)
        ]

    def plan(self, slot: int) -> tuple[list[Outlook], dict[str, Intent]]:
        outlooks, intents = [], {}
        for home, forecast in zip(self.homes, _weather(self._forecast, slot), strict=True):
            outlook, intent = home.plan(slot, forecast)
            outlooks.append(outlook)
            if intent is not None:
                intents[home.name] = intent
        return outlooks, intents

    def deliver(self, slot: int, positions: Mapping[str, Position]) -> dict[str, int]:
        return {
            home.name: home.deliver(slot, positions[home.name], actual)
            for home, actual in zip(self.homes, _weather(self._actual, slot), strict=True)
        }


def _weather(tables: tuple[Table, ...], slot: int) -> list[Weather]:
    return list(map(Weather, *(table[slot].tolist() for table in tables)))


def _blur(energy_wh: Table, error: float, random: np.random.Generator) -> Table:
    if not error:
        return energy_wh
    factor = np.clip(random.normal(1, error, energy_wh.shape), 0, 2)
    return np.rint(energy_wh * factor).astype(np.int64)
