import json

import pytest

from wattledger.ledger.crypto.keys import PrivateKey, public_key
from wattledger.ledger.events import Forecast
from wattledger.pilot import RequestRejected
from wattledger.replay import audit


def test_a_forecast_can_be_corrected_until_its_slot_opens(pilot):
    key, home, other = PrivateKey.generate(), pilot.buyer, pilot.seller
    pilot.operator.join("plug", "meter", public_key(key))
    pilot.go_to(1)
    send = pilot.client("meter-agent").send_forecast
    first, second = ([(home, wh, 0, 0, 0), (other, 0, 50, 0, 0)] for wh in (700, 70))
    send(2, first)
    assert not send(2, second).repeated
    assert send(2, second).repeated
    with pytest.raises(RequestRejected, match="corrected since"):
        send(2, first)
    with pytest.raises(RequestRejected, match=f"must name {other} too"):
        send(2, [(home, 1, 0, 0, 0)])
    with pytest.raises(RequestRejected, match="from meter-agent"):
        pilot.client("plug", key).send_forecast(2, first)
    pilot.go_to(2)
    with pytest.raises(RequestRejected, match="has opened"):
        send(2, first)
    assert pilot.client(home).standing().demand_wh == 70
    assert [each.meter for each in pilot.events(Forecast) if each.slot == 2] == ["meter-agent", "stand-in"]
    assert audit(pilot.folder.ledger, jobs=1).findings == []


def test_the_stand_in_credits_no_midsummer_sun_in_december(run):
    pilot = run(start="2026-12-10T12:00")
    standing = pilot.client(pilot.seller).standing()
    assert standing.surplus_wh == 0 < standing.demand_wh
    assert not any(row.surplus_wh for each in pilot.events(Forecast) for row in each.rows)


def test_a_profile_of_no_known_season_credits_no_sun(pilot):
    assert pilot.client(pilot.seller).standing().surplus_wh > 0
    pilot.close()
    periods = json.loads(pilot.folder.profile.read_text())["periods"]
    old = [{"from_minute": each["from_minute"], "rows": each["rows"]} for each in periods]
    pilot.folder.profile.write_text(json.dumps({"periods": old}))
    pilot.start()
    pilot.go_to(1)
    assert pilot.client(pilot.seller).standing().surplus_wh == 0


def test_the_stand_in_follows_the_readings_of_the_present_occupant_across_a_restart(run):
    pilot = run(overrides={"run.slot_minutes": 240, "run.slots": 6})
    pilot.go_to(4)
    for slot in (0, 1, 2):
        pilot.client("meter-agent").send_readings(
            slot, [(pilot.seller, 10, 133 + slot), (pilot.buyer, 777, 0)]
        )
    pilot.go_to(6)
    assert pilot.client(pilot.seller).standing().surplus_wh == 123
    pilot.close()
    pilot.start()
    pilot.operator.leave(pilot.buyer)
    pilot.go_to(7)
    rows = {row.load: row for each in pilot.events(Forecast) if each.slot == 7 for row in each.rows}
    assert rows[pilot.seller].surplus_wh == 124
    assert rows[pilot.buyer].demand_wh != 777
