"""Who is worse off, and whose money the welfare gain is."""

from wattledger.studies.comparison import compare
from wattledger.studies.comparison.presentation import whose_gain

CONGESTED = {
    "run": {"start": "2026-06-21T12:00", "slots": 1},
    "feeder": {"homes": 20, "ampacity_a": 12},
    "tariff": {"feed_in_per_kwh": 0.06, "import_per_kwh": 0.24},
}


def test_a_home_that_loses_its_room_to_a_trade_is_worse_off_although_it_saves_on_its_flows():
    comparison = compare(CONGESTED, jobs=1)
    retail, *markets = (each.metrics for each in comparison.contenders)
    cda = next(each.metrics for each in comparison.contenders if each.name == "cda")
    losers = [
        name
        for name, bill in cda.household_bills_micro.items()
        if bill > retail.household_bills_micro[name] + 100
    ]
    assert cda.worse_off == len(losers) > 0 == retail.worse_off and min(cda.savings_micro.values()) >= 0
    assert all(each.retailer_takings_micro < retail.retailer_takings_micro for each in markets)
    assert whose_gain(comparison).startswith("Nearly all of the welfare gain is the retailer's lost takings")
