import shutil

import pytest

import wattledger
from wattledger import InputError, run
from wattledger.ledger.store.writer import Writer
from wattledger.pilot import init


@pytest.fixture
def old(street, tmp_path):
    return shutil.copy(street, tmp_path / "old.db")


def test_a_ledger_is_replaced_only_when_asked(scenario, old):
    with pytest.raises(InputError, match="overwrite=True"):
        run(scenario, old)
    old.with_name("old.db-wal").write_bytes(b"the log of an interrupted run")
    summary = run(scenario, old, overwrite=True)
    assert list(old.parent.iterdir()) == [old]
    assert wattledger.verify(old, jobs=1).root == summary.root


def test_a_run_that_is_interrupted_loses_nothing(scenario, old, street):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(scenario, old, overwrite=True, progress=interrupt)
    assert list(old.parent.iterdir()) == [old] and old.read_bytes() == street.read_bytes()


def test_an_input_a_folder_and_a_ledger_being_written_are_not_replaced(scenario, old):
    before = wattledger.replay.checkpoint(old)
    with pytest.raises(InputError, match="also reads it"):
        wattledger.export(old, "trades", old, overwrite=True)
    with pytest.raises(InputError, match="not a file"):
        run(scenario, old.parent, overwrite=True)
    with pytest.raises(InputError, match="choose one"):
        run(scenario, old, overwrite=True, resume=True)
    with Writer(old), pytest.raises(InputError, match="another writer"):
        run(scenario, old, overwrite=True)
    assert wattledger.replay.checkpoint(old) == before


def test_export_writes_to_a_path(street, tmp_path):
    wattledger.export(street, "trades", out := tmp_path / "out.csv")
    with pytest.raises(InputError, match="already exists"):
        wattledger.export(street, "postings", str(out))
    assert out.read_text().startswith("slot_start,buyer")
    wattledger.export(street, "postings", str(out), overwrite=True)
    assert out.read_text().startswith("slot_start,account")


def test_a_folder_keeps_the_users_own_files(scenario, tmp_path):
    for name in ("notes.txt", "report.html"):
        (tmp_path / name).write_text("mine")
    found = wattledger.sweep(scenario, tmp_path, jobs=1, overwrite=True)
    assert found.page == tmp_path / "report.html" and "<html" in found.page.read_text()
    assert (tmp_path / "notes.txt").read_text() == "mine" and not list(tmp_path.glob(".*.draft"))


def test_a_pilots_keys_are_set_aside_and_never_deleted(scenario, tmp_path):
    def keys(folder):
        return sorted(path.read_bytes() for path in (tmp_path / folder).rglob("*.pem"))

    init(scenario, tmp_path / "pilot")
    before = keys("pilot")
    init(scenario, tmp_path / "pilot", overwrite=True)
    assert keys("pilot.replaced-1") == before != keys("pilot") != []
