"""What a release stored must open and audit the same for ever. Never regenerate the files in fixtures/."""

import json
import lzma
from pathlib import Path

import msgspec
import pytest
import stranger

from wattledger.engine import run
from wattledger.ledger.events.codec import EVENT_TYPES, type_name
from wattledger.ledger.store.reader import Ledger
from wattledger.ledger.store.schema import FORMAT_VERSION
from wattledger.replay import audit, settle

FIXTURES = Path(__file__).with_name("fixtures")
LEDGERS = sorted(FIXTURES.glob("format-*/*.db.xz"))


def label(path):
    return str(path.relative_to(FIXTURES))


def unpacked(path, folder):
    (folder / path.stem).write_bytes(lzma.decompress(path.read_bytes()))
    return folder / path.stem


@pytest.mark.parametrize("path", LEDGERS, ids=label)
def test_a_stored_ledger_audits_and_settles_as_it_did(path, tmp_path):
    expected, ledger = (
        json.loads(path.with_name("expected.json").read_text())[path.stem],
        unpacked(path, tmp_path),
    )
    report, settlement = msgspec.to_builtins(audit(ledger)), settle(ledger)
    assert [[each["seq"], each["rule"]] for each in report["findings"]] == expected["findings"]
    assert {key: report[key] for key in expected["audit"]} == expected["audit"]
    bills = settlement.bills + settlement.counterparties
    assert {bill.account: [bill.total_micro, bill.saving_micro] for bill in bills} == expected["bills"]
    assert report["extract"] or stranger.verify(ledger) == report["signatures"]


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format-*/*.toml")), ids=label)
def test_a_stored_scenario_still_runs(path, tmp_path):
    assert run(path, tmp_path / "out.db").trades > 0 and audit(tmp_path / "out.db").ok


def test_the_present_format_has_a_fixture_of_every_event_type(tmp_path):
    seen = set()
    for path in FIXTURES.glob(f"format-{FORMAT_VERSION}/*.db.xz"):
        with Ledger(unpacked(path, tmp_path)) as ledger:
            seen |= {type_name(event) for _, event in ledger.events()}
    assert seen == EVENT_TYPES.keys()
