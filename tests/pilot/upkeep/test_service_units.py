import shutil
import subprocess
import sys

import pytest

ODD = 'my "100%" $street'
COMMANDS = {
    "operator": ["serve", ODD, "--port", "8470"],
    "witness": ["witness", "http://127.0.0.1:8470", "--key=w.pem", "--trust=trust.toml", "--dir", "w1"],
    "bridge": ["bridge", "meters/bridge.toml"],
}


@pytest.fixture
def units(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (ODD, "meters"):
        (tmp_path / name).mkdir()
    (tmp_path / "meters" / "bridge.toml").touch()
    results = {role: cli("pilot", "unit", *words) for role, words in COMMANDS.items()}
    assert [each.stderr for each in results.values()] == [""] * 3
    return {role: each.stdout for role, each in results.items()}


def analyze(path, text):
    path.write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True, timeout=60)
    return done.returncode, [line for line in done.stderr.splitlines() if path.name in line]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_every_unit_and_would_object_to_a_bad_one(units, tmp_path):
    for role, text in units.items():
        assert analyze(tmp_path / f"wattledger-{role}.service", text) == (0, [])
    assert analyze(tmp_path / "bad.service", units["bridge"].replace("ProtectHome", "ProtectHouse"))[1]


def test_a_unit_runs_the_command_as_given_and_writes_only_its_own_folder(units, tmp_path):
    start = rf'ExecStart={sys.executable} -m wattledger.cli serve "my \"100%%\" $$street" --port 8470 --witness-wait 60'
    assert start in units["operator"].splitlines()
    assert f"ReadWritePaths={tmp_path / 'w1'}" in units["witness"].splitlines()
    assert f"ReadWritePaths={tmp_path / 'meters'}" in units["bridge"].splitlines()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["serve", ".", "--prot", "1"], "No such option"),
        (["serve", "nowhere"], "no folder"),
        (["serve", ".", "--speed", "5"], "--speed"),
        (["serve", ".", "--proxy", "a\nUser=root"], "not printable"),
        (["--user", "a b", "serve", "."], "name of a user"),
    ],
)
def test_a_command_that_would_fail_gets_no_unit(cli, words, cause):
    result = cli("pilot", "unit", *words)
    assert (result.exit_code, result.stdout, cause in result.stderr) == (2, "", True)
