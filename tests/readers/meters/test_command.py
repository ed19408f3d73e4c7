import json
import os
import subprocess
import sys

from wattledger.cli.commands.auditing.meters import meters
from wattledger.readers.meters import MeterOptions

LINES = ["Zeit;Bezug (kWh);Einspeisung (kWh)", "27 Okt 2024 01:00;1,5;0", "27 Okt 2024 02:00;1;0,25"]
LINES += ["27 Okt 2024 02:00;2;0", "27 Okt 2024 03:00;0;1", "27 Okt 2024 03:00;0;1"]


def test_json_has_the_totals(cli, write):
    result = cli("meters", write(*LINES), "--timezone", "Europe/Berlin", "--json")
    (meter,) = json.loads(result.stdout)["meters"]
    assert [meter[key] for key in ("id", "intervals", "import_wh", "export_wh")] == ["home", 4, 4500, 1250]
    assert meter["start"] == "2024-10-26T23:00:00Z"


def test_it_prints_how_it_read_the_file(cli, write):
    text = cli("meters", write(*LINES), "--timezone", "Europe/Berlin").stdout
    for part in ("layout: a row per reading", "unit: kWh", "zone: Europe/Berlin", "stamps: start", "gaps"):
        assert part in text
    assert "dropped as exact duplicates: 2" in text
    assert "4.500" in text


def test_an_open_point_exits_2_and_a_flag_settles_it(cli, write):
    path = write("t,a,b", "2024-05-20 10:00,1,2", "2024-05-20 10:30,1,2")
    stopped = cli("meters", path, "--json")
    assert (stopped.exit_code, stopped.stdout) == (2, "")
    assert "--unit" in stopped.stderr
    result = cli("meters", path, "--json", "--unit", "kw", "--column", "export=b", "--column", "import=2")
    assert [(m["import_wh"], m["export_wh"]) for m in json.loads(result.stdout)["meters"]] == [(1000, 2000)]
    assert cli("meters", path.with_name("absent.csv")).exit_code == 2


def test_every_option_is_a_flag():
    assert {each.name for each in meters.params} - {"files", "as_json"} == set(MeterOptions.__struct_fields__)


def test_the_machines_zone_and_locale_do_not_matter(spawn, write):
    path = write(*LINES, "28 Okt 2024 03:00;1.234,5;0", name="Müller.csv")
    outputs = set()
    for zone, locale in (("Pacific/Auckland", "de_DE.UTF-8"), ("America/Los_Angeles", "C")):
        environment = os.environ | {"TZ": zone, "LC_ALL": locale}
        outputs.add(spawn("meters", path, "--json", env=environment, stdout=subprocess.PIPE).communicate()[0])
    (output,) = outputs
    assert json.loads(output)["meters"][0]["import_wh"] == 1_239_000


def test_reading_csv_loads_no_workbook_or_xml_library(write):
    code = "import sys; from wattledger.readers.meters import read_meters; read_meters(sys.argv[1:]); "
    code += "print({'openpyxl', 'defusedxml'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, write(*LINES)], text=True) == "set()\n"
