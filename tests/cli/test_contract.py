"""Exit statuses, streams and columns, which other programs rely on."""

import json
import os
import pty
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import pytest
from scenarios import small_ledger, small_scenario

from wattledger.ledger.crypto.notes import VerifierKey

READERS = [
    *(["verify"], ["audit"], ["settle"], ["checkpoint"], ["trust"], ["log"]),
    *(["export", "trades"], ["explain", "1"], ["prove", "1"], ["book", "--at", "2026-06-21T11:05"]),
]


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return small_ledger(tmp_path_factory.mktemp("cli"))


def test_the_demo_needs_no_input_binds_its_limits_and_overwrites_nothing(cli, tmp_path):
    result = cli("demo", "--out", tmp_path / "demo")
    assert result.exit_code == 0 and "Audit passed" in result.stdout and "101 bills" in result.stdout
    assert " slot it refused " in result.stdout and "cut 0 " not in result.stdout
    assert sorted(path.name for path in (tmp_path / "demo").iterdir()) == ["ledger.db", "report.html"]
    schedule = [
        line.split(",") for line in cli("export", tmp_path / "demo/ledger.db", "schedule").stdout.split()[1:]
    ]
    assert 252.9 < max(float(row[5]) for row in schedule) <= 253
    before = (tmp_path / "demo/ledger.db").read_bytes()
    assert cli("demo", "--out", tmp_path / "demo").exit_code == 2
    assert (tmp_path / "demo/ledger.db").read_bytes() == before


def test_results_go_to_standard_output_in_the_agreed_shape(cli, ledger, tmp_path):
    summary = json.loads(cli("run", small_scenario(tmp_path), "--out", tmp_path / "a.db", "--json").stdout)
    assert all(summary[key] > 0 for key in ("orders", "trades", "traded_wh"))
    assert json.loads(cli("audit", ledger, "--json").stdout)["findings"] == []
    headers = {
        table: cli("export", ledger, table).stdout.split("\n")[0]
        for table in ("trades", "postings", "schedule")
    }
    assert headers == {
        "trades": "slot_start,buyer,seller,energy_wh,price_micro_per_kwh,charge_micro",
        "postings": "slot_start,account,amount_micro",
        "schedule": "slot_start,load,p_w,q_var,v_min_v,v_max_v,unbalance_percent",
    }
    operator = VerifierKey.parse(cli("trust", ledger).stdout.split('"')[3])
    assert cli("checkpoint", ledger).stdout.split("\n")[:3] == [
        operator.name,
        str(summary["events"]),
        summary["root"],
    ]


@pytest.mark.parametrize("command", READERS, ids=lambda command: command[0])
def test_a_file_that_is_no_ledger_exits_2_and_is_left_alone(cli, tmp_path, command):
    (tmp_path / "text").write_text("not a ledger " * 100)
    (tmp_path / "empty").touch()
    with closing(sqlite3.connect(tmp_path / "other")) as db:
        db.execute("CREATE TABLE events (seq, body)")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in [*before, tmp_path / "absent", tmp_path]:
        result = cli(command[0], path, *command[1:])
        assert (result.exit_code, result.stdout) == (2, "") and str(path) in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_existing_output_is_never_overwritten(cli, ledger, tmp_path):
    (taken := tmp_path / "taken").write_text("mine")
    scenario = small_scenario(tmp_path)
    for command in (
        ("run", scenario),
        ("run", scenario, "--resume"),
        ("extract", ledger),
        ("replay", ledger),
        ("report", ledger),
    ):
        assert cli(*command, "--out", taken).exit_code == 2 and taken.read_text() == "mine"
    assert "does not exist" in cli("run", scenario, "--out", tmp_path / "no/such.db").stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--from", "noon"], "not an ISO time"),
        (["--from", "2026-06-21T12:00", "--to", "2026-06-21T11:00"], "must end after it starts"),
        (["--from", "2031-01-01"], "this file covers 2026-06-21T11:00:00+01:00"),
        (["--to", "0001-01-01"], "no slot starts"),
    ],
)
def test_a_bad_interval_exits_2(cli, ledger, flags, cause):
    for command in ("audit", "settle"):
        result = cli(command, ledger, *flags)
        assert result.exit_code == 2 and cause in result.stderr


def on_a_terminal(spawn, *words):
    ours, theirs = pty.openpty()
    process = spawn(*words, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    seen = b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            seen += chunk
    os.close(ours)
    assert process.wait() == 0
    return seen.decode()


def test_only_a_terminal_gets_colour_and_a_progress_bar(cli, spawn, ledger, tmp_path):
    seen = on_a_terminal(spawn, "run", small_scenario(tmp_path), "--out", tmp_path / "a.db")
    assert "Trading" in seen and "\x1b[" in seen and "next: wattledger audit" in seen
    piped = spawn("audit", ledger, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).communicate()[
        0
    ]
    assert "Audit passed" in piped and "\x1b" not in piped


def test_help_imports_no_heavy_library():
    code = (
        "import sys, wattledger.cli; print({'numpy', 'rich', 'cryptography', 'msgspec'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("words", [["audit"], ["verify", "--json"], ["export", "trades"]], ids=" ".join)
def test_a_reader_that_leaves_early_does_not_change_the_exit_status(spawn, ledger, tmp_path, words):
    doctored = tmp_path / "doctored.db"
    doctored.write_bytes(ledger.read_bytes())
    with closing(sqlite3.connect(doctored)) as db, db:
        db.execute("DROP TRIGGER events_no_update")
        db.execute("UPDATE events SET body = (SELECT body FROM events WHERE seq = 5) WHERE seq = 6")
    reading, writing = os.pipe()
    os.close(reading)
    runs = [spawn(words[0], each, *words[1:], stdout=writing, stderr=writing) for each in (ledger, doctored)]
    os.close(writing)
    assert [run.wait() for run in runs] == [0, 1]


@pytest.mark.parametrize(
    ("group", "heading", "command"),
    [
        ([], "Run a pilot", "serve"),
        (["pilot"], "For the operator", "invite"),
        (["pilot"], "For a household", "bill"),
        (["study"], "Studies", "zoning"),
    ],
)
def test_help_lists_commands_under_headings_and_cuts_no_summary_short(cli, group, heading, command):
    listing = cli(*group, "--help").stdout.partition("Options:")[2]
    assert f"\n  {command} " in listing.partition(f"{heading}:")[2].split("\n\n")[0]
    assert "..." not in listing
