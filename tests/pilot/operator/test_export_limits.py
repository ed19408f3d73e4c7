from itertools import combinations

import numpy as np
import pytest
from live_pilot import reason_of

from wattledger.engine.clerk import network_of
from wattledger.ledger.crypto.keys import PrivateKey, public_key


def test_the_limit_is_that_of_the_slot_being_delivered_and_private(pilot):
    key, home, neighbour = PrivateKey.generate(), pilot.seller, pilot.buyer
    pilot.operator.join("plug", "meter", public_key(key), loads=[home])
    assert reason_of(pilot.client(home).export_limits) == "slot-closed"
    pilot.client("meter-agent").send_forecast(1, [(home, 0, 300, 0, 0)])
    pilot.go_to(2.5)
    limits = pilot.client(home).export_limits()
    assert (limits.slot, limits.start[11:16], limits.end[11:16]) == (1, "12:15", "12:30")
    assert [(each.household, each.scheduled_w) for each in limits.homes] == [(home, 1_200)]
    assert (
        limits.homes[0].limit_w >= 2_400
    )  # the feeder has room, so more sun than was forecast is not spilled
    assert pilot.client("plug", key).export_limits().homes == limits.homes
    assert len(pilot.client("meter-agent").export_limits().homes) == 6
    assert reason_of(pilot.client("plug", key).export_limits, neighbour) == "forbidden"
    assert reason_of(pilot.client(neighbour).export_limits, home) == "forbidden"
    assert reason_of(pilot.operator.export_limits, "nobody") == "not-found"
    assert pilot.http.get("/export-limits").json()["reason"] == "unsigned"


@pytest.mark.parametrize(("surplus_wh", "is_curtailed"), [(100, False), (1_500, True)])
def test_no_choice_of_homes_at_their_limits_overloads_the_feeder(run, surplus_wh, is_curtailed):
    pilot = run(overrides={"feeder.transformer_kva": 10})
    rows = [(name, 0, surplus_wh, 0, 0) for name in pilot.sellers] + [
        (name, 0, 0, 0, 0) for name in pilot.buyers
    ]
    pilot.client("meter-agent").send_forecast(1, rows)
    pilot.go_to(2.5)
    homes, exchange = pilot.operator.export_limits().homes, pilot.sequencer.operator.exchange
    sellers = [each for each in homes if each.household in pilot.sellers]
    assert all((each.limit_w < 4 * surplus_wh) == is_curtailed for each in sellers)
    assert all(each.limit_w == each.scheduled_w for each in sellers) == is_curtailed
    network, worst = network_of(exchange.terms, exchange.attachments), []
    for chosen in (each for count in range(7) for each in combinations(homes, count)):
        watts = {each.household: each.limit_w if each in chosen else each.scheduled_w for each in homes}
        flow = network.solve(np.array([-watts[load] + 0j for load in network.index]))
        rows = network.limit_rows
        worst.append(((rows.read(flow) - rows.limit) / rows.scale).max())
    assert -0.02 < max(worst) <= 1e-6
