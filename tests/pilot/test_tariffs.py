import pytest

import wattledger
from wattledger.ledger.errors import InputError
from wattledger.ledger.events import Order


@pytest.fixture
def overrides(tmp_path):
    (path := tmp_path / "spot.csv").write_text("start,end,GBP/MWh\n2026-06-19,2026-06-21T13:00,100\n")
    return {
        "tariff.prices": str(path),
        "tariff.import_per_kwh": "spot + 0.1",
        "tariff.grid_fees.grid": {"per_kwh": 0.05, "local_per_kwh": 0.02},
        "tariff.network.recover": "equal",
    }


def test_a_member_trades_against_its_own_limit_and_a_witness_gets_the_prices(run, overrides):
    pilot = run(overrides=overrides)
    standing = pilot.client(pilot.buyer).standing()
    assert (standing.sell_limit, standing.buy_limit) == (60_000, 230_000)
    pilot.trade()
    assert [order.max_charge_micro_per_kwh for order in pilot.events(Order)] == [60_000, 80_000]
    assert pilot.go_to(1.1).import_price == 200_000
    witness = pilot.witness()
    pilot.catch_up(witness)
    witness.close()
    copy = pilot.folder.path.parent / "witness-1" / "ledger.db"
    assert not wattledger.audit(copy).findings
    assert sum(bill.grid_fee_micro for bill in wattledger.settle(copy).bills) > 0


def test_a_pilot_is_not_founded_for_slots_that_have_no_price(run, overrides):
    with pytest.raises(InputError, match="no spot price for 2026-06-21T13:00"):
        run(overrides=overrides, slots=5)
