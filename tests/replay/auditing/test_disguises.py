"""Files that pose as another kind of ledger, or use SQLite itself, to get round a check."""

import sqlite3
from contextlib import closing

import pytest
from forger import events_of, rewrite, tampered
from msgspec.structs import replace
from scenarios import MESSY_METERS, small_ledger

from wattledger.engine.operator import Authorities
from wattledger.ledger import InputError, IntegrityError
from wattledger.ledger.clock import slot_time
from wattledger.ledger.crypto.keys import public_key, seeded_key
from wattledger.ledger.crypto.notes import COSIGNER, Note, VerifierKey, cosign_line, sign_line
from wattledger.ledger.events import Postings, Provenance, Readings, Revoke, SlotClose
from wattledger.ledger.events.imported import ImportedTrade
from wattledger.ledger.store.reader import Ledger
from wattledger.ledger.store.writer import Writer
from wattledger.replay import audit, checkpoint, explain, extract, replay, settle, trust, verify

FIRST_SLOT = {"end": "2026-06-21T11:15"}
SECOND_START = "(SELECT first_seq FROM slot_index WHERE slot = 1)"


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    return small_ledger(tmp_path_factory.mktemp("honest"), MESSY_METERS)


@pytest.fixture(scope="module")
def excerpt(honest):
    extract(honest, path := honest.with_name("extract.db"), **FIRST_SLOT)
    return path


def assert_refused(path, rule, **options):
    for check in (verify, audit):
        assert rule in {finding.rule for finding in check(path, **options).findings}
    with pytest.raises(IntegrityError):
        settle(path, **options)


@pytest.mark.parametrize(
    ("script", "rule"),
    [
        (  # Nothing would tie the slot to a signature, so anybody could rewrite it.
            f"DELETE FROM checkpoints WHERE size = {SECOND_START}; DELETE FROM events WHERE seq >= {SECOND_START};"
            f"DELETE FROM reading_index WHERE seq >= {SECOND_START}",
            "unsigned-events",
        ),
        (f"DELETE FROM checkpoints WHERE size > {SECOND_START}", "unsigned-events"),
        (
            "DELETE FROM events WHERE seq > 0; DELETE FROM slot_index; DELETE FROM reading_index;"
            "UPDATE excerpt SET stop_slot = 0",
            "index",
        ),
    ],
    ids=["slot-unsigned", "late-readings-unsigned", "emptied"],
)
def test_every_event_of_an_extract_is_under_a_checkpoint(excerpt, script, rule):
    assert_refused(tampered(excerpt, script), rule)


def test_an_extract_is_called_one(excerpt, cli):
    assert cli("audit", excerpt).stdout.startswith("Audit of the extract passed")
    assert "this is an extract" in cli("settle", excerpt, "--format", "csv").stderr


def test_an_extract_keeps_the_cosignatures_that_make_it_final(honest, tmp_path):
    key, events = seeded_key(1, "witness"), events_of(honest)
    events[0] = replace(events[0], witnesses=(str(VerifierKey("w", public_key(key), COSIGNER)),), quorum=1)
    path = rewrite(honest, tmp_path / "witnessed.db", events)
    with Ledger(path) as ledger:
        text = Note.parse(ledger.note(size := ledger.opening_seq(2))).text
    with Writer(path) as writer:
        writer.add_cosignature(size, "w", cosign_line(text, "w", key, 1))
        writer.commit()
    extract(path, tmp_path / "first.db", **FIRST_SLOT)
    extract(path, tmp_path / "all.db")
    assert [settle(tmp_path / name).pending_slots for name in ("first.db", "all.db")] == [0, 2]
    assert audit(tmp_path / "first.db").findings == audit(tmp_path / "all.db").findings == []


@pytest.mark.parametrize(
    ("script", "rule", "interval"),
    [
        ("DELETE FROM slot_index", "index", {}),
        ("DELETE FROM checkpoints WHERE size = (SELECT max(size) FROM checkpoints)", "unsigned-events", {}),
        (f"INSERT INTO reading_index SELECT 0, {SECOND_START} + 2, {SECOND_START} + 3", "index", FIRST_SLOT),
    ],
)
def test_a_doctored_index_gets_no_shorter_bill(honest, script, rule, interval):
    assert_refused(tampered(honest, script), rule, **interval)


def test_a_gap_of_millions_of_events_is_refused_without_being_hashed(honest):
    findings = verify(tampered(honest, "INSERT INTO events VALUES (4000000, '{}')")).findings
    assert "more events than the file has any trace of" in findings[-1].message


def test_slots_past_the_last_date_are_a_finding(tmp_path):
    path = small_ledger(tmp_path, {"run.slot_minutes": 1440, "run.slots": 1})
    assert_refused(tampered(path, "INSERT INTO slot_index VALUES (9000000, 5)"), "index")


@pytest.mark.parametrize("kind", ["derived", "imported"])
@pytest.mark.parametrize("source", [None, Provenance("elsewhere", "0" * 64)])
def test_a_relabelled_ledger_does_not_pass_under_the_real_trust_file(honest, tmp_path, kind, source):
    (keys := tmp_path / "trust.toml").write_text(trust(honest))
    genesis, *events = events_of(honest)
    path = rewrite(honest, tmp_path / "a.db", [replace(genesis, kind=kind, source=source), *events])
    assert_refused(path, "bad-genesis", trust=keys)


def test_bills_need_the_trusted_keys_in_the_genesis_event_too(honest, tmp_path):
    (keys := tmp_path / "trust.toml").write_text(trust(honest))
    genesis, *events = events_of(honest)
    renamed = replace(VerifierKey.parse(genesis.validator), name="another")
    path = rewrite(honest, tmp_path / "a.db", [replace(genesis, validator=str(renamed)), *events])
    with Ledger(honest) as ledger, Ledger(path) as other:
        key, name = Authorities.from_seed(1).validator, f"{ledger.genesis.origin}/validator"
        lines = {n: sign_line(Note.parse(other.note(n)).text, name, key) for n in other.checkpoint_sizes()}
    script = "".join(f"INSERT INTO cosignatures VALUES ({n}, 'v', '{line}');" for n, line in lines.items())
    assert_refused(tampered(path, script), "untrusted-keys", trust=keys)


def with_checkpoint(honest, out, size):
    """The same history with one more checkpoint, correctly signed."""
    note = checkpoint(rewrite(honest, out, events_of(honest)[:size]))
    return tampered(honest, f"INSERT INTO checkpoints VALUES ({size}, '{note}')")


def test_a_checkpoint_may_not_split_a_transaction(honest, tmp_path):
    size = 1 + next(seq for seq, event in enumerate(events_of(honest)) if isinstance(event, Postings))
    path = with_checkpoint(honest, tmp_path / "part.db", size)
    assert [(each.rule, each.seq) for each in audit(path).findings] == [("bad-checkpoint", size)]
    with pytest.raises(IntegrityError):
        settle(path, as_of=size)


def test_as_of_a_time_passes_over_a_checkpoint_in_mid_slot(honest, tmp_path):
    events = events_of(honest)
    path = with_checkpoint(honest, tmp_path / "part.db", events.index(SlotClose(1)))
    time = slot_time(events[0].calendar, 2)
    assert audit(path).ok and settle(path, as_of=time).slots == 2
    assert settle(path, as_of=time) == settle(honest, as_of=time)


def test_a_revocation_stored_as_a_blob_still_counts_for_a_late_reading(honest, tmp_path):
    events = events_of(honest)
    seq = max(seq for seq, event in enumerate(events) if isinstance(event, Readings) and event.slot == 0)
    events.insert(seq, Revoke(events[seq].meter))
    script = f"UPDATE events SET body = CAST(body AS BLOB) WHERE seq = {seq}"
    path = tampered(rewrite(honest, tmp_path / "a.db", events), script)
    assert audit(path, **FIRST_SLOT).findings[0].rule == "after-revocation"


def test_objects_that_stand_in_for_sqlites_own_mislead_nobody(honest):
    assert audit(tampered(honest, "CREATE TABLE pragma_user_version (user_version)")).ok
    assert audit(tampered(honest, "CREATE TABLE Json_Each (value)")).findings[0].rule == "schema"


def test_a_file_in_another_text_encoding_is_refused(honest, tmp_path):
    with closing(sqlite3.connect(honest)) as old, closing(sqlite3.connect(tmp_path / "wide.db")) as new:
        new.executescript("PRAGMA encoding = 'UTF-16';" + "\n".join(old.iterdump()))
    with pytest.raises(InputError, match="UTF-16"):
        audit(tmp_path / "wide.db")


def test_nothing_unsigned_is_explained_or_handed_out(honest):
    path = tampered(
        honest, "UPDATE events SET body = replace(body, '\"slot\":0', '\"slot\":7') WHERE seq = 2"
    )
    with pytest.raises(IntegrityError, match="event-changed"):
        explain(path, 2)
    with pytest.raises(IntegrityError, match="not signed by the validator"):
        checkpoint(tampered(honest, "UPDATE checkpoints SET note = replace(note, '/validator ', '/other ')"))


def test_a_long_run_of_imported_trades_is_explained(honest, tmp_path):
    rows = [ImportedTrade(0, line, 0, "a", "b", 5, 5) for line in range(1_200)]
    path = rewrite(honest, tmp_path / "a.db", events_of(honest)[:2] + rows)
    assert "lists 5 Wh from b to a" in explain(path, 2)


def test_an_interrupted_replay_is_known_to_be_unfinished(honest, tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replay(honest, tmp_path / "a.db", progress=interrupt)
    assert "The ledger is unfinished: it has 1 of 4 slots." in audit(tmp_path / "a.db").assurances
