from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattledger.engine.households.battery import Battery
from wattledger.engine.households.scheduling import PlanningProblem, schedule
from wattledger.engine.households.vehicle import Stay
from wattledger.engine.scenario.devices import Store


def problem(net_wh, imports, feed_in, most_wh=1000, store=None, **rest):
    battery = Battery(Store(**{"capacity_kwh": 2, "efficiency": 0.81} | (store or {})), most_wh)
    prices = (np.broadcast_to(each, len(net_wh)) for each in (imports, feed_in))
    return PlanningProblem(np.array(net_wh), *prices, battery, **rest)


def cost_of(case, charges_wh):
    """Worked out slot by slot, with no solver. None if the battery cannot do it."""
    battery, stored, total = case.battery, case.battery.stored_wh, 0.0
    for net, charge, imports, feed_in in zip(
        case.net_wh, charges_wh, case.import_price, case.feed_in_price, strict=True
    ):
        stored += charge * battery.one_way if charge > 0 else charge / battery.one_way
        if not battery.reserve_wh - 3 <= stored <= battery.capacity_wh + 3 or abs(charge) > battery.most_wh:
            return None
        total += (net + charge) * (imports if net + charge > 0 else feed_in)
    return total - stored * case.feed_in_price.min()


def test_surplus_is_stored_for_the_evening_with_its_losses():
    plan = schedule(problem([-1500, 0, 0, 405], 30, 5))
    assert plan.charge_wh.tolist() == [500, 0, 0, -405]
    assert plan.stored_wh == pytest.approx([450, 450, 450, 0], abs=1e-3)


def test_it_charges_when_the_sun_is_highest():
    assert schedule(problem([-600, -1500, -600, 405], 30, 5)).charge_wh.tolist() == [0, 500, 0, -405]


@pytest.mark.parametrize(
    ("night", "grid_charging", "expected"),
    [(10, True, [1000, -810]), (10, False, [0, 0]), (25, True, [0, 0])],
)
def test_it_charges_from_the_grid_if_allowed_and_worth_the_losses(night, grid_charging, expected):
    plan = schedule(problem([0, 2000], [night, 30], 5, grid_charging=grid_charging))
    assert plan.charge_wh.tolist() == expected


def test_a_full_battery_burns_no_energy_when_export_costs_money():
    """The relaxation would charge and discharge at once here."""
    case = problem([-1000, -1000], 30, -20, store={"initial_share": 1.0})
    plan = schedule(case)
    assert plan.charge_wh.tolist() == [-1000, 1000]
    assert plan.stored_wh == pytest.approx([2000 - 1000 / 0.9, 2900 - 1000 / 0.9], abs=1e-3)


def test_a_vehicle_takes_the_cheapest_slots_before_it_leaves():
    case = problem([0] * 5, [30, 10, 20, 15, 1], 0, most_wh=0, stays=[Stay(0, 4, 2500)], vehicle_most_wh=1000)
    assert schedule(case).vehicle_wh.tolist() == [0, 1000, 500, 1000, 0]


@given(
    st.lists(st.tuples(st.integers(-3, 3), st.integers(-20, 20), st.integers(0, 30)), min_size=1, max_size=4),
    st.sampled_from([0.64, 0.9, 1.0]),
    st.sampled_from([0.0, 0.5, 1.0]),
)
def test_no_plan_of_an_exhaustive_search_is_cheaper(slots, efficiency, initial_share):
    net, feed_in, gap = np.array(slots).T
    store = {"efficiency": efficiency, "initial_share": initial_share, "reserve_share": 0.1}
    case = problem(net * 500, feed_in + gap, feed_in, store=store)
    costs = [cost_of(case, plan) for plan in product(range(-1000, 1001, 500), repeat=len(slots))]
    ours = cost_of(case, schedule(case).charge_wh)
    assert ours is not None
    assert ours <= min(cost for cost in costs if cost is not None) + 150  # whole Wh, at prices up to 50
