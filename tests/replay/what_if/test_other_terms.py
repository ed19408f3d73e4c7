import lzma
from pathlib import Path

import pytest

from wattledger.replay import audit, replay, settle

STORED = Path(__file__).parents[2] / "fixtures" / "format-2"


@pytest.mark.parametrize("name", ["pilot-contest", "pilot-scoped-meter"])
def test_readings_that_came_in_a_pilots_open_slot_carry_over(name, tmp_path):
    (path := tmp_path / "pilot.db").write_bytes(lzma.decompress((STORED / f"{name}.db.xz").read_bytes()))
    summary = replay(path, out := tmp_path / "again.db")
    report = audit(out)
    assert (report.findings, report.size) == ([], summary.events)
    assert settle(out).bills == settle(path).bills
