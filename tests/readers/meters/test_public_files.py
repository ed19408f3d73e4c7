"""Real exports, against the totals in the public data's EXPECTED.md."""

import csv
import json
import re
import shlex
from datetime import datetime

import pytest

from wattledger.readers.meters import MeterOptions, read_meters

# File: zone, unit if the file needs one, intervals, Wh in, Wh out.
EXPECTED = {
    "ausgrid_wide_home1_3days.csv": ("Australia/Sydney", "kWh", 144, 65_875, 18_715),
    "ausgrid_home12_year_kw.csv": ("+10:00", "kW", 17_568, 4_733_719, 91_754),
    "enel_wide_quarter_hours.csv": ("Europe/Rome", "kWh", 2880, 269_281, 0),
    "fluvius_quarter_hours.csv": ("Europe/Brussels", None, 1924, 18_192, 0),
    "greenbutton_nine_days.xml": ("America/New_York", None, 216, 199_563, 0),
    "lcl_MAC002163.csv": ("Europe/London", None, 8400, 6_099_247, 0),
    "nem12_aemo_scenario2.csv": ("Australia/Sydney", None, 192, 358_797_395, 0),
    "nem12_aemo_scenario5.csv": ("Australia/Sydney", None, 288, 86_617_500, 0),
    "nem12_month_solar.csv": ("Australia/Sydney", None, 8928, 270_738, 589_172),
    "nem12_multiple_meters.csv": ("Australia/Sydney", None, 384, 21_120, 5760),
    "nem12_multiple_quality.csv": ("Australia/Sydney", None, 48, 896_990, 0),
    "nem12_partialchannel.csv": ("Australia/Sydney", None, 8928, 270_738, 23_166),
    "opsd_residential4_march2016.csv": ("Europe/Berlin", None, 334, 112_410, 343_631),
    "opsd_residential4_october2016.csv": ("Europe/Berlin", None, 336, 155_541, 170_160),
}


def whole(meter):
    return meter.resample(meter.start_s, 900, (meter.end_s - meter.start_s) // 900)


def test_every_file_has_an_expectation(shared):
    assert {path.name for path in (shared / "meters").iterdir() if path.is_file()} == set(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("zoned", [True, False])
def test_totals(shared, name, zoned):
    zone, unit, *expected = EXPECTED[name]
    meters = read_meters(
        [shared / "meters" / name], MeterOptions(timezone=zone if zoned else None, unit=unit)
    ).meters
    assert [
        sum(getattr(m, key) for m in meters) for key in ("intervals", "import_wh", "export_wh")
    ] == expected


@pytest.mark.parametrize("zone", ["America/New_York", None])
def test_sundance_file_by_file(shared, zone):
    text = (shared / "EXPECTED.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| sundance_\w+/(\w+)\.csv \| (\d+) \| (\S+) \| (\S+) \| (\S+) \| (\S+) \|", text)
    folders = [shared / "meters" / name for name in ("sundance_week", "sundance_dst")]
    options = MeterOptions(
        timezone=zone, interval_minutes=60
    )  # the expected totals count each row as an hour
    meters = {meter.id: meter for meter in read_meters(folders, options).meters}
    assert len(meters) == len(rows) == 103
    for name, intervals, *kwh in rows:
        meter, slots = meters[name], whole(meters[name])
        use, gen, taken, sent = (round(1000 * float(each)) for each in kwh)
        assert (meter.intervals, meter.import_wh, meter.export_wh) == (int(intervals), taken, sent), name
        assert slots.load_wh.sum() - slots.pv_wh.sum() == pytest.approx(use - gen, abs=2)
        assert slots.missing.any() == (name == "SunDance_28")


def test_ausgrid_in_sydney_time_keeps_its_totals_and_its_sunniest_day(shared):
    options = MeterOptions(timezone="Australia/Sydney", unit="kW")
    (meter,) = read_meters([shared / "meters/ausgrid_home12_year_kw.csv"], options).meters
    assert (whole(meter).load_wh.sum(), whole(meter).pv_wh.sum()) == (5_938_369, 1_296_404)
    day_s = int(datetime.fromisoformat("2012-01-12T00:00+11:00").timestamp())
    assert meter.resample(day_s, 86_400, 1).pv_wh.tolist() == [6589]
    assert (meter.intervals, len(meter.gaps())) == (17_566, 1)


def test_opsd_registers_close_the_hour_that_their_stamp_opens(shared):
    (meter,) = read_meters(
        [shared / "meters/opsd_residential4_march2016.csv"], MeterOptions(stamps="start")
    ).meters
    hour_s = int(datetime.fromisoformat("2016-03-21T00:00Z").timestamp())
    assert meter.resample(hour_s, 3600, 2).import_wh.tolist() == [298, 270]
    assert whole(meter).pv_wh.sum() == 456_791


def test_the_reference_day_reads_exactly(shared):
    path = shared / "reference-day/meters.csv"
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    meters = read_meters([path]).meters
    assert [meter.id for meter in meters] == [row["meter"] for row in rows[:100]]
    for at, meter in enumerate(meters):
        slots = meter.resample(int(datetime.fromisoformat(rows[0]["time"]).timestamp()), 900, 96)
        for found, name in ((slots.load_wh, "load_kwh"), (slots.pv_wh, "pv_kwh")):
            assert found.tolist() == [int(row[name].replace(".", "")) for row in rows[at::100]]


def test_every_case_is_right_or_refused_or_warned_of(shared, cli):
    folder = shared / "cases/meters"
    for case in csv.DictReader((folder / "cases.csv").read_text(encoding="utf-8").splitlines()):
        result = cli("meters", folder / case["file"], "--timezone", case["timezone"], "--json")
        if not case["import_wh"]:
            assert result.exit_code == 2 or json.loads(result.stdout)["warnings"], case
            continue
        if result.exit_code == 2:
            result = cli(*shlex.split(result.stderr.splitlines()[-1])[1:], "--json")
        (meter,) = json.loads(result.stdout)["meters"]
        assert (meter["import_wh"], meter["export_wh"]) == (int(case["import_wh"]), int(case["export_wh"])), (
            case
        )
        assert "should start" not in case["kind"] or meter["start"] == "2024-05-13T22:00:00Z", case
