import json
import shlex

import pytest

import wattledger


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Dátum,Betáplálás,Vételezés", "{s},{o},{i}"),
        ("TS,AAA_181,BBB_281,AAA_X,BBB_X", "{s},{I},{O},{i},{o}"),
        ("", "{s:%d/%m/%Y %R},{i},{o}"),
        ("time,register,value", "{s},X,{i}\n{s},Y,{o}"),
    ],
)
def test_one_message_holds_the_rows_the_roles_and_a_command_that_reads_the_file(cli, write, day, header, row):
    asked = cli("meters", write(header, *day(row), name="it's mine.csv"), "--timezone", "Europe/Rome")
    assert asked.exit_code == 2 and "[time]" in asked.stderr and "2024" in asked.stderr
    program, *words = shlex.split(asked.stderr.splitlines()[-1])
    assert program == "wattledger" and {"Europe/Rome", "--unit", "--column"} <= set(words)
    (meter,) = json.loads(cli(*words, "--json").stdout)["meters"]
    assert (meter["import_wh"], meter["export_wh"]) == (day.taken, day.sent)


def test_warnings_reach_standard_error_json_and_the_librarys_log(cli, write, day, caplog):
    path = write("time,Import Wh,Mystery", *day("{s},{i},{o}"))
    result = cli("meters", path, "--json")
    assert "'Mystery'" in result.stderr and "'Mystery'" in json.loads(result.stdout)["warnings"][0]
    assert not caplog.messages
    assert list(wattledger.read_meters([path]).warnings) == caplog.messages != []


def test_warnings_reach_run_and_readings(cli, write, day, tmp_path):
    write("time,LOAD1 Wh,LOAD2 Wh,Cost", *day("{s},{i},{o},{a}"))
    scenario = '[run]\nstart = "2024-05-20T00:00"\nslots = 2\nseed = 1\n[feeder]\nhomes = 2\n'
    scenario += "[tariff]\nimport_per_kwh = 0.3\nfeed_in_per_kwh = 0.05\n[meters]\n"
    path = write(scenario + 'files = "home.csv"\nassign = "order"', name="day.toml")
    for words in (
        ["run", path, "--out", tmp_path / "day.db"],
        ["readings", tmp_path / "day.db", tmp_path / "home.csv", "--seed", "1", "--assign", "order"],
    ):
        result = cli(*words, "--json")
        assert "'Cost'" in result.stderr and "'Cost'" in " ".join(json.loads(result.stdout)["warnings"])
