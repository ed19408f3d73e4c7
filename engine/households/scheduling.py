"""The home energy management problem of Guerrero, Chapman and Verbič (2019), eq. 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .battery import Battery
from .heat_pump import Heating
from .vehicle import Stay

_IMPORT, _EXPORT, _CHARGE, _DISCHARGE, _STORED, _VEHICLE, _CHARGING, _IMPORTING = range(8)
_HEAT, _INDOOR = -2, -1  # a home with a heat pump has these two as well, after all the others
_NUDGE = 1e-4  # of the highest price: it only chooses between plans that cost the same
_NONE_KWH = 1e-6
_MAX_NODES = 200  # a bound in nodes, unlike one in seconds, gives the same plan on every run


class PlanningProblem(NamedTuple):
    """The arrays have an entry for each slot of the horizon. `net_wh` is load less PV."""

    net_wh: np.ndarray
    import_price: np.ndarray
    feed_in_price: np.ndarray
    battery: Battery
    grid_charging: bool = True
    stays: Sequence[Stay] = ()
    vehicle_most_wh: int = 0
    heating: Heating | None = None

    @property
    def is_inverted(self) -> bool:
        """Whether feed-in ever pays more than an import costs."""
        return bool((self.feed_in_price > self.import_price).any())

    @property
    def variables(self) -> int:
        return (_IMPORTING if self.is_inverted else _CHARGING) + 1 + 2 * (self.heating is not None)

    @property
    def most_flows_wh(self) -> np.ndarray:
        """The most that can be imported and exported in each slot."""
        most_wh = self.battery.most_wh
        others_wh = self.vehicle_most_wh + (self.heating.most_wh if self.heating else 0)
        return np.maximum([self.net_wh + most_wh + others_wh, most_wh - self.net_wh], 0)


class Plan(NamedTuple):
    """For each slot. A discharge is a negative `charge_wh`, and `stored_wh` is at the slot's end."""

    charge_wh: np.ndarray
    vehicle_wh: np.ndarray
    stored_wh: np.ndarray
    heat_pump_wh: np.ndarray


class DeviceLimits(NamedTuple):
    """What a home's devices can do, for a planner of many homes: `balances @ x == totals`, in kWh.

    `meter @ x` is the home's flow in each slot, and `most_flows_kwh` the most that it can import and export.
    """

    low: np.ndarray
    high: np.ndarray
    balances: sparse.csc_array
    totals: np.ndarray
    meter: sparse.csc_array
    most_flows_kwh: np.ndarray
    cycling: np.ndarray  # 1 for each variable that charges or discharges the battery

    def is_possible(self, values: np.ndarray) -> bool:
        """The linear constraints let a battery charge and discharge at once."""
        plan = values.reshape(-1, len(self.meter @ values))
        return bool(np.minimum(plan[_CHARGE], plan[_DISCHARGE]).max() <= _NONE_KWH)


def device_limits(problem: PlanningProblem) -> DeviceLimits:
    """The linear constraints of `schedule`, without its prices."""
    slots = np.arange(len(problem.net_wh))
    bounds, balances = _bounds(problem), _balances(problem)
    meter = _matrix(problem, len(slots), [(slots, _IMPORT, slots, 1.0), (slots, _EXPORT, slots, -1.0)])
    cycling = np.repeat(np.isin(np.arange(problem.variables), [_CHARGE, _DISCHARGE]), len(slots))
    return DeviceLimits(
        bounds.lb,
        bounds.ub,
        sparse.csc_array(balances.A),
        balances.lb,
        meter,
        problem.most_flows_wh / 1000,
        cycling * 1.0,
    )


def schedule(problem: PlanningProblem) -> Plan:
    """Minimise Σ s⁺x⁺ − s⁻x⁻ under the energy balance and the devices' limits.

    One binary for each slot keeps charging and discharging apart. Doing both only wastes energy, so the
    relaxation is tried first: where it does not do both, it is the mixed-integer optimum too.
    Where feed-in pays more than an import costs, another binary keeps those two apart, as the meter does.
    """
    cost, bounds, constraints = _costs(problem), _bounds(problem), [_balances(problem)]
    plan = milp(cost.ravel(), bounds=bounds, constraints=constraints).x.reshape(cost.shape)
    if problem.is_inverted or np.minimum(plan[_CHARGE], plan[_DISCHARGE]).max() > _NONE_KWH:
        binary = np.zeros_like(cost)
        binary[_CHARGING] = 1
        constraints.append(_one_way_at_a_time(problem))
        if problem.is_inverted:
            binary[_IMPORTING] = problem.feed_in_price > problem.import_price
            constraints.append(_import_or_export(problem))
        result = milp(
            cost.ravel(),
            integrality=binary.ravel(),
            bounds=bounds,
            constraints=constraints,
            options={"node_limit": _MAX_NODES},
        )
        if result.x is not None:  # otherwise the relaxation's net charge has to serve
            plan = result.x.reshape(cost.shape)
    charge_wh, vehicle_wh = np.rint([1000 * (plan[_CHARGE] - plan[_DISCHARGE]), 1000 * plan[_VEHICLE]])
    heat_pump_wh = np.rint(1000 * plan[_HEAT] * (problem.heating is not None)).astype(np.int64)
    return Plan(charge_wh.astype(np.int64), vehicle_wh.astype(np.int64), 1000 * plan[_STORED], heat_pump_wh)


def _costs(problem: PlanningProblem) -> np.ndarray:
    """Among equal plans: charge when the sun is highest, and do everything else early."""
    count = len(problem.net_wh)
    scale = max(np.abs(problem.import_price).max(), np.abs(problem.feed_in_price).max()) or 1
    lateness = np.arange(1, count + 1) / count
    surplus_wh = np.maximum(-problem.net_wh, 0)
    cost = np.zeros((problem.variables, count))
    cost[_IMPORT], cost[_EXPORT] = problem.import_price / scale, -problem.feed_in_price / scale
    cost[_CHARGE] = _NUDGE * (1 - surplus_wh / max(surplus_wh.max(), 1) + 0.1 * lateness)
    cost[_DISCHARGE] = cost[_VEHICLE] = _NUDGE * lateness
    # What is left at the horizon is worth the feed-in price, so it is neither dumped nor hoarded.
    cost[_STORED, -1] = -problem.feed_in_price.min() / scale
    return cost


def _bounds(problem: PlanningProblem) -> Bounds:
    battery = problem.battery
    low_wh, high_wh = np.zeros((2, problem.variables, len(problem.net_wh)))
    high_wh[[_IMPORT, _EXPORT]] = problem.most_flows_wh if problem.is_inverted else np.inf
    high_wh[[_CHARGE, _DISCHARGE]] = battery.most_wh
    if not problem.grid_charging:
        high_wh[_CHARGE] = np.clip(-problem.net_wh, 0, battery.most_wh)
    low_wh[_STORED], high_wh[_STORED] = battery.reserve_wh, battery.capacity_wh
    for stay in problem.stays:
        high_wh[_VEHICLE, stay.first : stay.stop] = problem.vehicle_most_wh
    high_wh[_CHARGING:] = 1000
    if heating := problem.heating:
        high_wh[_HEAT] = heating.most_wh
        low_wh[_INDOOR], high_wh[_INDOOR] = 1000 * heating.low_c, 1000 * heating.high_c
    return Bounds(low_wh.ravel() / 1000, high_wh.ravel() / 1000)  # pyright: ignore[reportArgumentType]


def _matrix(
    problem: PlanningProblem,
    rows: int,
    terms: Sequence[tuple[np.ndarray, int, np.ndarray, float | np.ndarray]],
) -> sparse.csc_array:
    """Each term has its rows, a variable, that variable's slots, and a coefficient."""
    count = len(problem.net_wh)
    values = np.concatenate([np.full(len(row), value) for row, _, _, value in terms])
    row_of = np.concatenate([row for row, *_ in terms])
    column_of = np.concatenate(
        [variable % problem.variables * count + slots for _, variable, slots, _ in terms]
    )
    places = row_of.astype(np.int32), column_of.astype(np.int32)
    return sparse.csc_array((values, places), shape=(rows, problem.variables * count))


def _balances(problem: PlanningProblem) -> LinearConstraint:
    """The meter's balance and the battery's in each slot, each stay's energy, and the building's heat."""
    count, battery = len(problem.net_wh), problem.battery
    slots = np.arange(count)
    signs = {_IMPORT: 1.0, _EXPORT: -1.0, _CHARGE: -1.0, _DISCHARGE: 1.0, _VEHICLE: -1.0}
    terms = [(slots, variable, slots, sign) for variable, sign in signs.items()]
    terms += [
        (count + slots, _STORED, slots, 1.0),
        (count + slots[1:], _STORED, slots[:-1], -1.0),
        (count + slots, _CHARGE, slots, -battery.one_way),
        (count + slots, _DISCHARGE, slots, 1 / battery.one_way),
    ]
    for row, (first, stop, _) in enumerate(problem.stays, 2 * count):
        terms.append((np.full(stop - first, row), _VEHICLE, slots[first:stop], 1.0))
    stays_wh = [stay.energy_wh for stay in problem.stays]
    totals = np.concatenate([problem.net_wh, [battery.stored_wh], np.zeros(count - 1), stays_wh]) / 1000
    if heating := problem.heating:
        rows = len(totals) + slots
        terms += [
            (slots, _HEAT, slots, -1.0),
            (rows, _INDOOR, slots, 1.0),
            (rows[1:], _INDOOR, slots[:-1], -heating.kept),
            (rows, _HEAT, slots, -1000 * heating.k_per_wh),
        ]
        totals = np.concatenate([totals, heating.drift_c + heating.kept * heating.indoor_c * (slots == 0)])
    return LinearConstraint(_matrix(problem, len(totals), terms), totals, totals)  # pyright: ignore[reportArgumentType]


def _one_way_at_a_time(problem: PlanningProblem) -> LinearConstraint:
    count, most_kwh = len(problem.net_wh), problem.battery.most_wh / 1000
    slots = np.arange(count)
    terms = [
        (slots, _CHARGE, slots, 1.0),
        (slots, _CHARGING, slots, -most_kwh),
        (count + slots, _DISCHARGE, slots, 1.0),
        (count + slots, _CHARGING, slots, most_kwh),
    ]
    return LinearConstraint(_matrix(problem, 2 * count, terms), ub=np.repeat([0, most_kwh], count))  # pyright: ignore[reportArgumentType]


def _import_or_export(problem: PlanningProblem) -> LinearConstraint:
    count, (import_kwh, export_kwh) = len(problem.net_wh), problem.most_flows_wh / 1000
    slots = np.arange(count)
    terms = [
        (slots, _IMPORT, slots, 1.0),
        (slots, _IMPORTING, slots, -import_kwh),
        (count + slots, _EXPORT, slots, 1.0),
        (count + slots, _IMPORTING, slots, export_kwh),
    ]
    return LinearConstraint(_matrix(problem, 2 * count, terms), ub=np.append(np.zeros(count), export_kwh))  # pyright: ignore[reportArgumentType]
