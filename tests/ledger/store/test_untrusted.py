import pytest
from scenarios import small_ledger

from wattledger.ledger import IntegrityError
from wattledger.ledger.store.reader import Ledger


def test_a_file_is_opened_as_sqlite_advises_and_a_damaged_page_is_met_before_any_query(tmp_path):
    path = small_ledger(tmp_path, {"run.slots": 1})
    with Ledger(path) as ledger:
        settings = [
            ledger.rows(f"PRAGMA {name}")[0][0] for name in ("trusted_schema", "cell_size_check", "mmap_size")
        ]
        ((page,),) = ledger.rows("SELECT rootpage FROM sqlite_master WHERE name = 'cosignatures'")
        ((size,),) = ledger.rows("PRAGMA page_size")
    assert settings == [0, 1, 0]
    content = bytearray(path.read_bytes())
    content[(page - 1) * size] = 0xFF  # a table that reading event 0 never touches
    (tmp_path / "damaged.db").write_bytes(content)
    with Ledger(tmp_path / "damaged.db") as ledger, pytest.raises(IntegrityError, match="damaged"):
        ledger.body(0)
