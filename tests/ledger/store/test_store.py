import sqlite3
from contextlib import closing
from datetime import datetime

import pytest
import stranger
from scenarios import MESSY_METERS, small_ledger

from wattledger.ledger import InputError, IntegrityError
from wattledger.ledger.clock import instant_s, make_calendar, minute_of_day, slots_between
from wattledger.ledger.errors import StorageError
from wattledger.ledger.events import Leave
from wattledger.ledger.store.reader import Ledger
from wattledger.ledger.store.writer import Writer
from wattledger.replay import verify


@pytest.fixture
def ledger(tmp_path):
    return small_ledger(tmp_path, MESSY_METERS)


def test_a_stranger_verifies_a_ledger_from_the_format_page(ledger):
    assert stranger.verify(ledger) == verify(ledger).signatures > 50


def test_a_finished_ledger_is_one_file_that_reading_leaves_alone(ledger):
    before = ledger.read_bytes()
    assert verify(ledger).ok
    assert sorted(path.name for path in ledger.parent.iterdir()) == ["ledger.db", "scenario.toml"]
    assert ledger.read_bytes() == before


@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE events SET body = '{}' WHERE seq = 3",
        "DELETE FROM events WHERE seq = 3",
        "INSERT OR REPLACE INTO events VALUES (3, '{}')",
        "DELETE FROM checkpoints",
        "UPDATE attachments SET content = x'00'",
    ],
)
def test_sql_cannot_edit_history_by_accident(ledger, sql):
    with closing(sqlite3.connect(ledger)) as db, pytest.raises(sqlite3.IntegrityError, match="append-only"):
        db.execute(sql)


def test_a_second_writer_is_refused_until_the_first_closes(ledger):
    with Writer(ledger), pytest.raises(InputError, match="another writer"):
        Writer(ledger)
    Writer(ledger).close()


def test_a_writer_that_ignores_the_lock_cannot_fork_the_log(ledger):
    with Writer(ledger) as writer, closing(sqlite3.connect(ledger, isolation_level=None)) as intruder:
        intruder.execute("INSERT INTO events VALUES (?, '{}')", (writer.size,))
        writer.append([Leave("a")])
        with pytest.raises(StorageError, match="another writer"):
            writer.commit()
        with pytest.raises(StorageError, match="earlier write"):
            writer.commit()


def test_a_reader_keeps_its_view_and_sees_nothing_uncommitted(ledger):
    with Writer(ledger) as writer:
        size = writer.append([Leave("a")])
        with Ledger(ledger) as reader:
            writer.commit()
            assert reader.size == size
        writer.append([Leave("never committed")])
    with Ledger(ledger) as reader:
        assert reader.size == size + 1


def test_a_writer_does_not_sign_on_top_of_a_doctored_index(ledger):
    with closing(sqlite3.connect(ledger, isolation_level=None)) as db:
        db.execute("UPDATE node_index SET hash = zeroblob(32)")
    with pytest.raises(IntegrityError):
        Writer(ledger)


def test_local_time_follows_the_clock_change():
    calendar = make_calendar(datetime(2026, 10, 25), "Europe/London", 3600)
    assert [minute_of_day(calendar, slot) // 60 for slot in range(4)] == [0, 1, 1, 2]
    assert slots_between(calendar, range(48), "2026-10-25", "2026-10-26") == range(25)
    assert slots_between(calendar, range(48), "2026-10-25T01:00Z", "2026-10-25T02:01") == range(2, 4)
    with pytest.raises(InputError, match="happens twice"):
        instant_s(calendar, "2026-10-25T01:30")
    with pytest.raises(InputError, match="does not exist"):
        instant_s(calendar, "2027-03-28T01:30")
