"""A sound ledger with something that this release lacks is refused by name. A doctored one gets findings."""

import json

import pytest
from click.testing import CliRunner
from forger import events_of, rewrite, tampered, wrong_price
from msgspec.structs import replace
from scenarios import small_ledger

from wattledger.cli.app import root
from wattledger.ledger.errors import InputError
from wattledger.ledger.events import Genesis, NewTerms, SlotOpen
from wattledger.ledger.events.codec import digest_of
from wattledger.ledger.store.reader import Ledger
from wattledger.replay import audit, settle, trust, verify

EDITS = {
    "lottery": lambda terms: terms.update(mechanism="lottery"),
    "carbon_price": lambda terms: terms.update(carbon_price=3),
    "by_lot": lambda terms: terms["policy"].update(sharing="by_lot"),
    "tick_size": lambda terms: terms["options"].update(tick_size=5),
}
COMMANDS = [
    "audit", "verify", "settle", "export trades", "log", "explain 5", "book --at 2026-06-21T11:05",
    "checkpoint", "trust", "prove 5", "extract --out {out}", "report --out {out}",
    "report --household home001 --out {out}", "replay --set feeder.max_pu=1.09 --out {out}", "diff {ledger}",
]  # fmt: skip


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    return small_ledger(tmp_path_factory.mktemp("honest"), {})


def later(honest, out, name, from_slot=0, *, announced=True, cheat=False, attachments=()):
    events, contents = events_of(honest), [*attachments]
    if name == "barter":
        return rewrite(honest, out, [replace(events[0], kind=name), *events[1:]])
    if cheat:
        wrong_price(events, 0, 5)
    with Ledger(honest) as ledger:
        terms = json.loads(ledger.attachment(events[0].terms))
    EDITS[name](terms)
    contents.append(json.dumps(terms).encode())
    digest = digest_of(contents[-1])
    first = opening(events, from_slot) if from_slot else 0
    events[first:] = [
        replace(each, terms=digest) if isinstance(each, Genesis | SlotOpen) else each
        for each in events[first:]
    ]
    if from_slot and announced:
        events.insert(first, NewTerms(digest))
    return rewrite(honest, out, events, attachments=contents)


def opening(events, slot):
    return [seq for seq, event in enumerate(events) if isinstance(event, SlotOpen)][slot]


@pytest.mark.parametrize("name", [*EDITS, "barter"])
def test_every_command_refuses_it_by_name(honest, fresh, name):
    path, out = later(honest, fresh(), name), fresh()
    for command in COMMANDS:
        verb, *rest = command.format(out=out, ledger=path).split()
        result = CliRunner().invoke(root, [verb, str(path), *rest])
        assert (result.exit_code, name in result.stderr, out.exists()) == (2, True, False), (
            command,
            result.output,
        )


@pytest.mark.parametrize("name", ["lottery", "carbon_price"])
def test_the_slots_before_unknown_terms_can_still_be_read(honest, fresh, name):
    path = later(honest, fresh(), name, from_slot=2)
    for command in (audit, verify, settle):
        with pytest.raises(InputError, match=name):
            command(path)
    assert audit(path, end="2026-06-21T11:15").ok


@pytest.mark.parametrize("name", ["lottery", "carbon_price", "barter"])
def test_a_doctored_file_still_gets_findings(honest, fresh, name):
    if name == "barter":
        path = tampered(honest, "UPDATE events SET body = json_set(body, '$.kind', 'barter') WHERE seq = 0")
    else:
        path = tampered(later(honest, fresh(), name), "DELETE FROM events WHERE seq = 9")
    for check in (audit, verify):
        assert {"bad-genesis", "event-removed"} & {each.rule for each in check(path).findings}


def test_an_unknown_kind_under_other_keys_than_the_trusted_is_a_finding(honest, fresh):
    (keys := fresh()).write_text(trust(honest))
    events = events_of(small_ledger(keys.parent, {"run.seed": 2}, name="other.db"))
    path = rewrite(honest, fresh(), [replace(events[0], kind="barter"), *events[1:]], seed=2)
    with pytest.raises(InputError, match="barter"):
        audit(path)
    assert audit(path, trust=keys).findings[0].rule == "bad-genesis"


def test_unknown_terms_hide_no_earlier_cheat_and_cannot_come_unannounced(honest, fresh):
    cheated = audit(later(honest, fresh(), "lottery", from_slot=3, cheat=True))
    assert [each.rule for each in cheated.findings] == ["wrong-price", "unknown-terms"]
    unannounced = audit(later(honest, fresh(), "lottery", from_slot=2, announced=False))
    assert "wrong-terms" in {each.rule for each in unannounced.findings}


def test_a_feeder_of_a_later_version_is_refused_by_name(honest, fresh, monkeypatch):
    with Ledger(honest) as ledger:
        stored = json.loads(ledger.attachment(json.loads(ledger.attachment(ledger.genesis.terms))["feeder"]))
    feeder = json.dumps(stored | {"version": 99}).encode()
    monkeypatch.setitem(EDITS, "feeder", lambda terms: terms.update(feeder=digest_of(feeder)))
    path = later(honest, fresh(), "feeder", attachments=[feeder])
    for command in (audit, settle):
        with pytest.raises(InputError, match="the feeder has version 99"):
            command(path)
