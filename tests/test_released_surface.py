"""A program written against a release keeps working: no name, parameter, field, flag, key or route goes."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import click
import pytest
import surface

from wattledger import replay
from wattledger.cli.app import root

RECORDS = Path(__file__).parent / "fixtures" / "surface"
FIRST = json.loads((RECORDS / "0.1.0.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    out = tmp_path_factory.mktemp("surface") / "today.json"
    subprocess.run([sys.executable, surface.__file__, out], check=True, timeout=300)
    return json.loads(out.read_text("utf-8"))


@pytest.mark.parametrize("path", sorted(RECORDS.glob("*.json")), ids=lambda path: path.stem)
def test_everything_that_was_released_is_still_there(today, path):
    assert surface.breaks(json.loads(path.read_text("utf-8")), today) == []


@pytest.mark.parametrize(
    ("thing", "fact"),
    [
        ("wattledger.pilot.Refusal", "reason"),
        ("wattledger.pilot.Refusal", "is a wattledger.ledger.InputError"),
        ("wattledger.pilot.Client", "order()"),
        ("wattledger.replay.diff() result.households", "first_micro"),
        ("$ wattledger settle --format", "choice csv"),
        ("scenario.feeder", "max_pu"),
        ("scenario.market.surplus", "choice curtail"),
        ("operator GET /bills", "query period"),
        ("witness GET /health 200", "final_size"),
    ],
)
def test_a_loss_of_any_kind_is_a_break(today, thing, fact):
    poorer = today | {thing: [each for each in today[thing] if each != fact]}
    assert f"{thing} has lost: {fact}" in surface.breaks(FIRST, poorer)
    del poorer[thing]
    assert f"{thing} is gone" in surface.breaks(FIRST, poorer)


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda ledger, size=None, *, more=1: "", []),
        (lambda ledger=None, size=None: "", []),
        (lambda ledger: "", ["has lost: size at 1", "has lost: size by name"]),
        (lambda ledger, *, size=None: "", ["has lost: size at 1"]),
        (lambda ledger, more=1, size=None: "", ["has lost: size at 1"]),
        (lambda ledger, size=None, /: "", ["has lost: ledger by name", "has lost: size by name"]),
        (lambda ledger, size: "", ["now requires size"]),
        (lambda ledger, size=None, *, more: "", ["now requires more"]),
    ],
)
def test_a_changed_signature_is_a_break_only_if_an_old_call_would_fail(monkeypatch, changed, expected):
    changed.__annotations__["return"] = str
    monkeypatch.setattr(replay, "checkpoint", changed)
    thing = "wattledger.replay.checkpoint()"
    found = surface.breaks({thing: FIRST[thing]}, surface.record(surface.library()))
    assert found == [f"{thing} {each}" for each in expected]


def test_a_dropped_flag_and_a_new_required_one_are_breaks(monkeypatch):
    audit = copy.copy(root.commands["audit"])
    kept = [each for each in audit.params if "--json" not in each.opts]
    audit.params = [*kept, click.Option(["--why"], required=True)]
    monkeypatch.setitem(root.commands, "audit", audit)
    released = {thing: facts for thing, facts in FIRST.items() if thing.startswith("$")}
    assert surface.breaks(released, surface.record(surface.commands(root))) == [
        "$ wattledger audit now requires --why",
        "$ wattledger audit --json is gone",
    ]
