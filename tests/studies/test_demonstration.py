import re

import pytest


@pytest.mark.parametrize(
    ("words", "cause"), [(["--out=notes.txt"], "is not a folder"), (["--set=nope=1"], "unknown key nope")]
)
def test_a_bad_demo_names_the_cause_and_leaves_nothing(cli, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    result = cli("demo", *words)
    assert (result.exit_code, cause in result.stderr) == (2, True), result.output
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("notes.txt", "mine")]


def test_the_demo_cuts_and_refuses_trades_and_tells_of_one_refusal(cli, tmp_path):
    hours = ["--set=run.start=2026-06-21T12:00:00", "--set=run.slots=8", "--set=run.slot_minutes=15"]
    result = cli("demo", "--out", tmp_path, *hours)
    cut, refused = map(int, re.search(r"cut (\d+) and refused (\d+)", result.stdout).groups())
    assert result.exit_code == 0 and cut > 0 and refused > 0
    cause, seq = re.search(r"because (the voltage at home\d+ .*) \(event (\d+)\)", result.stdout).groups()
    rows = [row.split(",") for row in cli("export", tmp_path / "ledger.db", "verdicts").stdout.splitlines()]
    assert [(row[5], row[7] in cause) for row in rows if row[1] == seq] == [("0", True)]
    uses = [line.partition("wattledger")[0].strip() for line in result.stderr.splitlines()[-3:]]
    assert uses == ["audit and bill", "run a pilot", "do research"]
