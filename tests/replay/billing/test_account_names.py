"""A household's name may begin as a tariff's accounts do, as long as the tariff names none."""

import csv
from pathlib import Path

import pytest
from scenarios import SMALL

from wattledger.engine import run
from wattledger.ledger import InputError
from wattledger.replay import audit, settle

STREET = Path(__file__).parents[3] / "examples" / "feeder-table" / "street.csv"


def ledger_with(folder, name, **overrides):
    text = STREET.read_text("utf-8")
    last = [row["name"] for row in csv.DictReader(text.splitlines()) if row["phase"]][-1]
    (folder / "street.csv").write_text(text.replace(f",{last},", f",{name},"), "utf-8")
    (folder / "s.toml").write_text(SMALL.replace("homes = 12", 'file = "street.csv"'), "utf-8")
    run(folder / "s.toml", out := folder / f"{name[-1]}.db", overrides={"run.slots": 2} | overrides)
    return out


def test_such_a_household_is_audited_and_billed_as_one(tmp_path, cli):
    path = ledger_with(tmp_path, "account:7")
    settlement = settle(path)
    assert audit(path).findings == []
    assert {bill.account for bill in settlement.counterparties} <= {"retailer", "network"}
    (own,) = settle(path, household="account:7").bills
    assert own in settlement.bills and own.saving_micro == own.retail_only_micro - own.total_micro != 0
    assert "Accounts:" not in cli("settle", path, "--format", "beancount").stdout


def test_it_is_rejected_under_a_tariff_that_names_accounts(tmp_path, cli):
    with pytest.raises(InputError, match="reserved"):
        ledger_with(tmp_path, "account:tax", **{"tariff.vat": 0.19})
    path = ledger_with(tmp_path, "account:7")
    result = cli("replay", path, "--set", "tariff.vat=0.19", "--out", tmp_path / "taxed.db")
    assert result.exit_code == 2 and "reserved" in result.stderr
