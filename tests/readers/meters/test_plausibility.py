import re

import pytest

from wattledger.ledger import InputError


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


@pytest.mark.parametrize("days", [1, 3])
def test_a_daily_register_under_a_constant_load_is_not_summed_in_silence(read, days):
    rows = [f"2026-06-0{1 + n // 24}T{n % 24:02}:00Z,{(n % 24 + 1) * 250}" for n in range(24 * days)]
    assert any("equal steps" in warning for warning in read("time,Import Wh", *rows).warnings)
    data = read("time,Import Wh", *rows, values="cumulative")
    assert data.meters[0].import_wh == 250 * (24 * days - 1)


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


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_grid_figure_with_an_inverters_sign_is_turned_round(read, day, load, sign):
    hours = [(start, int(i), int(o)) for start, i, o in (row.split(",") for row in day("{s},{i},{o}"))]
    rows = [f"{start},{o},{sign * (i - o)}" + f",{i}" * load for start, i, o in hours]
    header = "time,PV Wh,Grid Wh" + ",Load Wh" * load
    data = read(header, *rows)
    assert data.meters[0].import_wh == sum(max(i - o, 0) for _, i, o in hours)
    assert ["positive values are export" in each for each in data.warnings] == [True] * (sign < 0)
    stated = read(header, *rows, columns={"pv": "PV Wh", "net": "Grid Wh"})
    assert stated.meters[0].import_wh == sum(max(sign * (i - o), 0) for _, i, o in hours)


@pytest.mark.parametrize(
    ("header", "row", "exported"),
    [
        ("Datum,+A/84121 [Wh],-A/84121 [Wh]", "{s},{i},{o}", True),
        ("time,Off-Peak Wh,Mid-Peak Wh,Super Off-Peak Wh", "{s},0,{a},{b}", False),
        ("time,Wh,Gasverbrauch Wh", "{s},{i},{io}", False),
        ("time,fuel,Wh", "{s},E,{i}\n{s},G,{io}", False),
        (
            "timestamp,a_total_act_energy,a_total_act_ret_energy,b_total_act_energy,c_total_act_energy",
            "{s},{a},{o},{b},0",
            True,
        ),
    ],
)
def test_one_homes_columns_make_one_meter_of_electricity(totals, day, header, row, exported):
    assert list(totals(header, *day(row)).values()) == [(24, day.taken, day.sent * exported)]


def test_heat_is_not_read_as_electricity(read, day):
    with pytest.raises(InputError, match="not of electricity"):
        read("Fernwärme Verbrauch", "", "Datum,Wert Wh", *day("{s},{i}"))


def test_a_main_meter_among_its_parts_and_a_title_of_export_are_warned_of(read, day):
    assert "may be the whole" in read("time,meter,Wh", *day("{s},mains,{io}\n{s},x7,{i}")).warnings[0]
    assert "sent out" in read("Einspeisung Zählpunkt AT001", "", "Datum,Wh", *day("{s},{i}")).warnings[0]


def test_a_known_export_with_a_row_every_two_hours_has_no_gaps(totals, day):
    assert totals("date,use,gen,grid", *day("{s},1,0,1", 120)) == {"home": (12, 24_000, 0)}


@pytest.mark.parametrize("heading", ["Import (K Wh)", "import_k_wh", "Import k Wh", "Import [k W]"])
def test_a_unit_that_was_split_keeps_its_prefix(totals, day, heading):
    assert totals(f"time,{heading}", *day("{s},0.5")) == {"home": (24, 12_000, 0)}


def test_a_flat_called_k_is_no_prefix(totals, day):
    found = totals("time,Flat J Wh,Flat K Wh", *day("{s},{i},{io}"))
    assert found["Flat K"] == (24, day.taken + day.sent, 0)
