import os
import shutil
from datetime import datetime, timedelta

import pytest

from wattledger.ledger.errors import InputError
from wattledger.ledger.events import Forecast, Readings
from wattledger.pilot import Unreachable
from wattledger.pilot.client.client import Client
from wattledger.replay import audit

REST = 'exports = "drop"\n[homes.home001]\nmeter = "E17"\n[homes.home002]\n'


def drop(path, columns, rows, start="2026-06-21T12:00+01:00"):
    path.parent.mkdir(exist_ok=True, parents=True)
    times = [datetime.fromisoformat(start) + timedelta(minutes=15 * slot) for slot in range(len(rows) + 1)]
    lines = [
        f"{times[slot].isoformat()},{times[slot + 1].isoformat()},{row}" for slot, row in enumerate(rows)
    ]
    path.write_text("\n".join([f"start,end,{columns}", *lines]))


def read(pilot):
    return [
        (e.slot, e.revision, row.household, row.import_wh, row.export_wh)
        for e in pilot.events(Readings)
        for row in e.rows
    ]


def steps(bridge):
    bridge.step()
    bridge.step()


def test_dropped_files_are_sent_once_and_a_correction_revises_only_what_differs(
    pilot, tmp_path, configure, connect, caplog
):
    folder = tmp_path / "drop"
    drop(folder / "a.csv", "meter,import (kWh),export (kWh)", ["E17,0.1,0", "E17,0.2,0.05", "E17,0.3,0"])
    drop(folder / "no unit.csv", "meter,import", ["E17,1", "E17,2", "E17,3"])
    drop(folder / "home002" / "in.csv", "import (Wh)", [7, 8])
    drop(folder / "home002" / "out.csv", "export (Wh)", [1, 2])
    drop(folder / "home002" / "late.csv", "import (Wh)", [1, 2], "2026-12-06T12:00Z")
    pilot.go_to(4)
    steps(bridge := connect(config := configure(pilot, REST)))
    first = [
        (0, 0, "home001", 100, 0),
        (0, 0, "home002", 7, 1),
        (1, 0, "home001", 200, 50),
        (1, 0, "home002", 8, 2),
    ]
    assert read(pilot) == [*first, (2, 0, "home001", 300, 0)]
    assert "no unit.csv is not read" in caplog.text
    assert "late.csv is not read: it has readings of the future" in caplog.text
    with pytest.raises(InputError, match="another bridge is using it"):
        connect(config)
    bridge.close()
    drop(folder / "b.csv", "meter,import (kWh),export (kWh)", ["E17,0.1,0", "E17,0.25,0.05", "E17,0.3,0"])
    steps(connect(config))
    assert read(pilot)[5:] == [(1, 1, "home001", 250, 50)]
    assert audit(pilot.folder.ledger, jobs=1).findings == []


def test_a_lost_answer_and_a_rejected_home_cost_no_other_reading(
    pilot, tmp_path, configure, connect, monkeypatch
):
    drop(tmp_path / "drop" / "E17.csv", "import (Wh)", [100, 200])
    drop(tmp_path / "drop" / "nobody.csv", "import (Wh)", [1, 2])
    pilot.go_to(3)
    bridge, send = connect(configure(pilot, REST + "[homes.nobody]")), Client.send_readings

    def send_unheard(*arguments):
        send(*arguments)
        raise Unreachable("the answer was lost")

    with monkeypatch.context() as patch:
        patch.setattr(Client, "send_readings", send_unheard)
        steps(bridge)
        bridge.step()
    assert read(pilot) == [(0, 0, "home001", 100, 0)]
    drop(tmp_path / "drop" / "E17.csv", "import (Wh)", [110, 200])
    os.utime(tmp_path / "drop" / "E17.csv", (1, 1))
    with monkeypatch.context() as patch:
        patch.setattr(Client, "send_readings", send_unheard)
        bridge.step()
    bridge.step()
    assert read(pilot)[1:] == [(0, 1, "home001", 110, 0), (1, 0, "home001", 200, 0)]


def test_readings_that_the_operator_has_lost_are_sent_again(pilot, tmp_path, configure, connect):
    drop(tmp_path / "drop" / "E17.csv", "import (Wh)", [100, 200])
    pilot.go_to(3)
    pilot.close()
    shutil.copy(pilot.folder.ledger, tmp_path / "older.db")
    pilot.start()
    steps(bridge := connect(configure(pilot, REST)))
    sent = read(pilot)
    pilot.close()
    bridge.step()
    bridge.close()
    shutil.copy(tmp_path / "older.db", pilot.folder.ledger)
    pilot.start()
    assert read(pilot) == []
    connect(configure(pilot, REST)).step()
    assert (
        [(slot, *rest) for slot, _, *rest in read(pilot)] == [(slot, *rest) for slot, _, *rest in sent] != []
    )


def test_history_from_before_the_pilot_gives_forecasts_that_new_readings_correct(
    pilot, tmp_path, configure, connect
):
    drop(tmp_path / "drop" / "E17.csv", "import (Wh)", [100] * 96, "2026-06-20T12:00+01:00")
    pilot.go_to(3)
    steps(bridge := connect(configure(pilot, REST)))
    pilot.go_to(4)
    assert pilot.client("home001").standing().demand_wh == 100
    drop(tmp_path / "drop" / "home001" / "today.csv", "import (Wh)", [100, 500])
    steps(bridge)
    pilot.go_to(5)
    assert pilot.client("home001").standing().demand_wh == 300  # half of the 400 Wh more, an hour later
    assert [each.slot for each in pilot.events(Forecast) if each.meter == "meter-agent"] == [4, 5]


def test_a_file_that_is_read_again_undoes_no_later_one(pilot, tmp_path, configure, connect, caplog):
    drop(tmp_path / "drop" / "all.csv", "E17 (Wh),E99 (Wh)", ["100,1", "200,2"])
    pilot.go_to(3)
    steps(
        bridge := connect(
            config := configure(pilot, REST + '[meters]\ncolumns.meters = ["E17 (Wh)", "E99 (Wh)"]')
        )
    )
    assert "no home has the meter E99" in caplog.text
    bridge.close()
    drop(tmp_path / "drop" / "later.csv", "E17 (Wh),E99 (Wh)", ["110,1", "200,2"])
    for _ in range(2):
        steps(bridge := connect(config))
        bridge.close()
    assert [each[3] for each in read(pilot)] == [100, 200, 110]
