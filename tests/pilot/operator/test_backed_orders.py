"""In a pilot too, an order counts only as far as a meter agent forecast."""

import pytest

from wattledger.pilot import RequestRejected
from wattledger.replay import audit


def test_a_battery_sells_once_its_meter_agent_forecasts_it(run):
    pilot = run(overrides={"safeguards.within_forecast": True})
    battery, buyer = pilot.buyers[:2]
    with pytest.raises(RequestRejected, match="nothing to sell"):
        pilot.client(battery).order("sell", 500, 100_000)
    pilot.client("meter-agent").send_forecast(1, [(battery, 0, 0, 0, 0), (buyer, 900, 0, 0, 0)], [-300, 0])
    pilot.go_to(1.5)
    pilot.client(battery).order("sell", 500, 100_000, max_charge_micro_per_kwh=10_000)
    pilot.client(buyer).order("buy", 900, 150_000, max_charge_micro_per_kwh=10_000)
    assert [fill.wh for fill in pilot.client(buyer).standing().fills] == [300]
    pilot.go_to(2.5)
    assert audit(pilot.folder.ledger, jobs=1).findings == []
