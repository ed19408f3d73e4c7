import re

import pytest


@pytest.mark.parametrize(
    ("header", "row", "warning"),
    [
        ("time,Import kWh", "{s},{i}", "beyond a connection"),
        ("time,Import Wh", "{s},{o}", "follows the sun.*'export=Import Wh'"),
        ("time,Wh", "{s:%FT%T}Z,{o}", "follows the sun"),
        ("time,Import Wh", "{s},-{i}", "negative import"),
        ("time,Consumption Wh,Production Wh", "{s},{i},{o}", "are netted"),
        ("time,Import Wh,Consumption Wh", "{s},{i},{io}", "consumption and import differ"),
    ],
)
def test_what_cannot_well_be_true_is_warned_of(read, day, header, row, warning):
    (found,) = read(header, *day(row)).warnings
    assert re.search(warning, found)


def test_an_ordinary_home_and_a_stated_connection_give_no_warning(read, day):
    assert not read("time,Import Wh,Export Wh", *day("{s},{i},{o}")).warnings
    assert not read("time,Import Wh,Export Wh", *day("{s},{o},0")).warnings
    assert not read("time,Import kWh", *day("{s},{i}"), connection_kw=1000).warnings


def test_an_error_code_is_a_gap(read, day):
    data = read("time,Wh", *day("{s},{i}"), "2024-05-21 00:00,16777215")
    assert data.meters[0].import_wh == day.taken and "error codes" in data.warnings[0]


@pytest.mark.parametrize(
    "lines",
    [
        ("time,H1 Wh,H2 Wh,H3 Wh", "{s},{a},{io},{b}"),
        ("time,meter,Wh", "{s},H1,{a}\n{s},H2,{io}\n{s},H3,{b}"),
    ],
)
def test_a_meter_that_totals_the_others_is_left_out(read, day, lines):
    header, row = lines
    data = read(header, *day(row.replace("{a}", "{i}").replace("{b}", "{o}")))
    assert [meter.id for meter in data.meters] == ["H1", "H3"]
    assert "'H2' is the total" in data.warnings[0]


def test_a_running_sum_is_no_second_meter_and_shows_that_stamps_are_ends(read, day):
    data = read("time,M1 Wh,M2 Wh", *day("{e},{I},{i}")[5:])
    (meter,) = data.meters
    assert (meter.start_s % 86_400, meter.intervals) == (5 * 3600, 19)
    assert "running sum" in data.warnings[0]


def test_missing_rows_of_power_invent_no_energy(read, day):
    rows = [row for at, row in enumerate(day("{s},2", 30)) if at not in (20, 22, 24, 26)]
    data = read("time,Import kW", *rows)
    assert data.meters[0].import_wh == 44_000 and "left as a gap" in data.warnings[0]
