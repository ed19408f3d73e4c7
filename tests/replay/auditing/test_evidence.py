import sqlite3
from contextlib import closing

import pytest
from forger import events_of, rewrite, tampered, wrong_price
from msgspec.structs import replace
from scenarios import MESSY_METERS, small_ledger

from wattledger.ledger import InputError, IntegrityError
from wattledger.ledger.store.reader import Ledger
from wattledger.replay import audit, check_proof, checkpoint, explain, extract, prove, settle, trust, verify

CHANGES = """
[[changes]]
at = 2026-06-21T12:05:00
rotate = "home002"
"""


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return small_ledger(tmp_path_factory.mktemp("evidence"), MESSY_METERS | {"run.slots": 12}, CHANGES)


def saved(folder, name, text, encoding="utf-8", newline="\n"):
    (folder / name).write_text(text, encoding=encoding, newline=newline)
    return folder / name


def test_a_receipt_proves_its_event_without_the_ledger(ledger, tmp_path):
    keys, receipt = saved(tmp_path, "trust", trust(ledger)), prove(ledger, 77)
    with Ledger(ledger) as opened:
        body, other = opened.body(77).decode(), opened.body(78).decode()
    assert check_proof(saved(tmp_path, "a", receipt), keys).event == body
    assert check_proof(saved(tmp_path, "b", receipt, "utf-16", "\r\n"), keys).index == 77
    with pytest.raises(IntegrityError):
        check_proof(tmp_path / "a", keys, event=saved(tmp_path, "event", other))
    with pytest.raises(IntegrityError):
        check_proof(saved(tmp_path, "c", receipt.replace("index 77", "index 76")), keys)
    with pytest.raises(IntegrityError, match="checkpoint fails"):
        check_proof(tmp_path / "a", saved(tmp_path, "other", trust(small_ledger(tmp_path, {"run.seed": 5}))))


def test_a_consistency_proof_links_each_checkpoint_to_the_latest(ledger, tmp_path):
    keys = saved(tmp_path, "trust", trust(ledger))
    with Ledger(ledger) as opened:
        sizes = opened.checkpoint_sizes()
    assert len(sizes) == 13
    for size in sizes:
        old = saved(tmp_path, "old", checkpoint(ledger, size))
        proof = saved(tmp_path, "proof", prove(ledger, since=old))
        assert check_proof(proof, keys, since=old).old_size == size
    with pytest.raises(IntegrityError):
        check_proof(proof, keys, since=saved(tmp_path, "old", checkpoint(ledger, sizes[1])))


def test_a_proof_reads_a_logarithmic_number_of_hashes(ledger, monkeypatch):
    reads, subtree = [], Ledger.subtree
    monkeypatch.setattr(Ledger, "subtree", lambda *place: reads.append(place) or subtree(*place))
    prove(ledger, 3)
    count = len(reads)
    assert 0 < count <= 2 * verify(ledger).size.bit_length()


@pytest.mark.parametrize(
    ("start", "end"), [("11:00", "11:15"), ("11:15", "11:45"), ("11:30", "13:30"), ("13:45", "15:00")]
)
def test_an_extract_audits_and_settles_as_the_whole_ledger_does(ledger, tmp_path, start, end):
    interval, path = (f"2026-06-21T{start}", f"2026-06-21T{end}"), tmp_path / "extract.db"
    slots = extract(ledger, path, *interval)
    held = saved(tmp_path, "held", checkpoint(ledger))
    report = audit(path, trust=saved(tmp_path, "trust", trust(ledger)), checkpoint=held)
    assert report.findings == [] and report.slots == slots
    assert report.trades == audit(ledger, *interval).trades > 0
    assert report.extract and settle(path) == replace(settle(ledger, *interval), extract=True)
    assert report.events < audit(ledger).events
    with pytest.raises(InputError, match="no slot starts"):
        settle(path, "2026-06-22")
    again = tmp_path / "again.db"
    extract(path, again, interval[0], "2026-06-21T23:00")
    assert settle(again) == settle(path)


def test_an_extract_carries_the_evidence_of_a_cheat_and_cannot_be_edited(ledger, tmp_path):
    events = events_of(ledger)
    seq, _ = wrong_price(events, 0, 1_000)
    extract(rewrite(ledger, tmp_path / "forged.db", events), tmp_path / "a.db", end="2026-06-21T11:15")
    assert (audit(tmp_path / "a.db").findings[0].seq, audit(tmp_path / "a.db").findings[0].rule) == (
        seq,
        "wrong-price",
    )
    extract(ledger, tmp_path / "b.db", end="2026-06-21T11:15")
    with closing(sqlite3.connect(tmp_path / "b.db", isolation_level=None)) as db:
        db.execute("DROP TRIGGER events_no_update")
        db.execute("UPDATE events SET body = replace(body, '\"at\":', '\"at\":1') WHERE seq = 3")
    assert audit(tmp_path / "b.db").findings[0].seq == 3


def test_an_extract_explains_an_event_that_is_no_trade_unless_it_was_changed(ledger, tmp_path):
    extract(ledger, path := tmp_path / "extract.db", "2026-06-21T11:15", "2026-06-21T11:30")
    with Ledger(ledger) as opened:
        seqs = [seq for seq, _ in opened.of_types(opened.span(1), ["forecast", "slot_close", "postings"])]
    assert [explain(path, seq) for seq in seqs] == [explain(ledger, seq) for seq in seqs]
    swap = f"UPDATE events SET body = (SELECT body FROM events WHERE seq = {seqs[-2]}) WHERE seq = {seqs[-1]}"
    with pytest.raises(IntegrityError):
        explain(tampered(path, swap), seqs[-1])
