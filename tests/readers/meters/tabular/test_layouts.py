from datetime import UTC, datetime, time, timedelta

import openpyxl
import pytest

from wattledger.ledger.errors import InputError
from wattledger.readers.meters import MeterOptions, read_meters

MIDNIGHT_S = int(datetime(2024, 5, 20, tzinfo=UTC).timestamp())


def rows(*cells, minutes=30):
    start = datetime(2024, 5, 20)
    return [f"{start + timedelta(minutes=minutes * n)},{cell}" for n, cell in enumerate(cells)]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("LOAD10,LOAD2,LOAD1", ["LOAD10", "LOAD2", "LOAD1"]),
        ("1001,1002,1003", ["1001", "1002", "1003"]),
        ("Meter A,Meter B,Meter C", ["Meter A", "Meter B", "Meter C"]),
        ("A,B,C", ["A", "B", "C"]),
        ("house_1_kwh,house_2_kwh,house_3_kwh", ["house_1", "house_2", "house_3"]),
        ("Smith (kWh),Müller (kWh),=cmd() [kWh]", ["Smith", "Müller", "=cmd()"]),
        ("H1 import,H2 import,H3 import", ["H1", "H2", "H3"]),
        ("T1,T2,T5", ["T1", "T2", "T5"]),
        ("Flat L1,Flat L2,Flat L3", None),
        ("Smith,Load Lane 4,Jones", ["Smith", "Load Lane 4", "Jones"]),
        ("Costa,West End,Flat 2", ["Costa", "West End", "Flat 2"]),
    ],
)
def test_a_column_per_meter(totals, header, names):
    lines, options = [f"time,{header}", *rows("1,2,3", "0.5,0.25,-1")], {"unit": "kWh"}
    if header.startswith(("Smith", "Costa")):  # names, unlike identifiers, need the user's word
        with pytest.raises(InputError, match=r"--column '?meters="):
            totals(*lines, **options)
        options["columns"] = {"meters": "*"}
    found = totals(*lines, **options)
    expected = [(2, 1500, 0), (2, 2250, 0), (2, 3000, 1000)]
    assert found == (dict(zip(names, expected, strict=True)) if names else {"home": (2, 6000, 250)})


def test_a_total_beside_the_meters_is_not_a_meter(totals):
    assert totals("time,A1,A2,Total", *rows("1,2,3", "1,1,2"), unit="kWh").keys() == {"A1", "A2"}


def test_a_column_that_might_be_a_meter_is_not_left_out_in_silence(read):
    assert "'Max'" in read("time,H1,H2,Max", *rows("1,2,3", "1,1,2"), unit="kWh").warnings[-1]


def test_consumption_that_cannot_include_the_generation_is_import(totals):
    header = "time,Consumption kWh,Feed-in kWh,Solar kWh"
    assert totals(header, *rows("1,0,0.5", "0,1,2")) == {"home": (2, 1000, 1000)}
    assert totals(header, *rows("1.5,0,0.5", "1,1,2")) == {"home": (2, 1000, 1000)}


def test_columns_of_one_meter_are_paired_by_its_name(totals):
    header = "time,h1_load_kwh,h1_pv_kwh,h2_load_kwh,h2_pv_kwh"
    assert totals(header, *rows("1,0,2,3", "0,2,1,0")) == {"h1": (2, 1000, 2000), "h2": (2, 1000, 1000)}


@pytest.mark.parametrize(
    ("header", "import_wh"),
    [
        ("kWh,Demand (kW)", 3000),
        ("kWh,Controlled load kWh", 13_000),
        ("Import rate A (kWh),Import rate B (kWh)", 13_000),
        ("Usage kWh,Heat pump kWh", 3000),
        ("HT (kWh),NT (kWh)", 13_000),
    ],
)
def test_columns_that_add_up_are_told_from_those_that_overlap(totals, header, import_wh):
    assert totals(f"time,{header}", *rows("1,5", "2,5")) == {"home": (2, import_wh, 0)}


@pytest.mark.parametrize("names", [range(1, 25), range(1001, 1006)])
@pytest.mark.parametrize("clock", ["{hour}:00", "{hour}"])
def test_numbered_meters_are_not_times_of_day(totals, names, clock):
    lines = [f"2024-05-20,{clock.format(hour=hour)}" + ",1" * len(names) for hour in range(24)]
    found = totals("date,time," + ",".join(map(str, names)), *lines)
    assert found == {str(name): (24, 24_000, 0) for name in names}


def test_a_sentinel_is_a_gap_not_an_export(totals):
    assert totals("time,kWh", *rows(1, -9999, 2)) == {"home": (2, 3000, 0)}


def test_an_offset_in_the_heading_counts(read):
    assert read("Time (UTC+10),kWh", *rows(1, 2), timezone="UTC").meters[0].start_s == MIDNIGHT_S - 36_000


def test_meters_come_in_natural_order(read):
    data = read("time,LOAD10,load9,LOAD1", *rows("1,1,1", "1,1,1"), unit="kWh")
    assert [meter.id for meter in data.meters] == ["LOAD1", "load9", "LOAD10"]


@pytest.mark.parametrize("heading", ["meter", "Household", "load", "Zählpunkt", "who", "building_id", "id"])
@pytest.mark.parametrize("names", [("a", "b"), ("007", "008")])
def test_the_column_that_names_the_meter_is_found(totals, heading, names):
    if heading == "load" and names[0].isdigit():
        names = ("PV1", "LOAD2")
    lines = rows(f"{names[0]},1", f"{names[0]},2") + rows(f"{names[1]},3", f"{names[1]},4")
    assert totals(f"time,{heading},kWh", *lines) == {names[0]: (2, 3000, 0), names[1]: (2, 7000, 0)}


def test_one_reading_per_meter_needs_its_length(totals):
    lines = ["time,meter,import_kw", "2024-05-20 10:00,a,1", "2024-05-20 10:00,b,2"]
    with pytest.raises(InputError, match="--interval-minutes"):
        totals(*lines)
    assert totals(*lines, interval_minutes=15) == {"a": (1, 250, 0), "b": (1, 500, 0)}


LABELS = {
    "starts": [f"{hour}:00" for hour in range(24)],
    "ends": [f"{hour % 24}:00" for hour in range(1, 25)],
    "24:00": [f"{hour:02}:00:00" for hour in range(1, 25)],
    "spans": [f"{hour:02}:00 - {hour + 1:02}:00" for hour in range(24)],
    "numbers": [str(hour) for hour in range(1, 25)],
    "hours": [f"H{hour:02}" for hour in range(1, 25)],
    "hour ending": [f"HE {hour}" for hour in range(1, 25)],
    "am and pm": [f"{time(hour):%I:%M %p} kWh" for hour in range(24)],
}


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("step", [1, -1])
def test_a_row_per_day(read, labels, step):
    values = [hour * 7 % 10 for hour in range(24)]
    header, cells = ",".join(LABELS[labels][::step]), ",".join(map(str, values[::step]))
    days = [f"m,2024-05-{day},{cells},99" for day in (21, 20)]
    (meter,) = read(f"meter,date,{header},Total", *days).meters
    assert meter.resample(MIDNIGHT_S, 3600, 48).import_wh.tolist() == [1000 * kwh for kwh in values] * 2
    assert (meter.id, meter.intervals) == ("m", 48)


def test_a_workbook_with_a_cover_sheet_titles_and_real_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Made for", "a customer"])
    book.active.append(["On", datetime(2024, 6, 1)])
    sheet = book.create_sheet("Data")
    sheet.append(["Consumption in kWh"])
    sheet.append([])
    sheet.append([None, "Day", *(time(n // 2 % 24, n % 2 * 30) for n in range(1, 49))])
    for day in (20, 21, 22):
        sheet.append([None, datetime(2024, 5, day), *[1.234, 2] * 24])
    sheet.append([None, "Total", 3.702])
    book.save(path := tmp_path / "home.xlsx")
    (meter,) = read_meters([path]).meters
    assert (meter.start_s, meter.intervals, meter.import_wh) == (MIDNIGHT_S, 144, 72 * 3234)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_meters([path])
    assert read_meters([path], MeterOptions(sheet="data")).meters[0].intervals == 144


def test_a_folder_has_a_meter_per_file_and_joins_one_meters_files(write, tmp_path):
    write("time,kWh", *rows(1, 2), name="a.csv")
    write("time,meter,kWh", *rows("b,1", "b,2"), name="may.CSV")
    write("time,meter,Wh", *rows("b,1000", "b,2000", "b,4000")[1:], name="june.csv")
    write("about", name="README.txt")
    data = read_meters([tmp_path, tmp_path / "a.csv"])
    assert [(meter.id, meter.import_wh) for meter in data.meters] == [("a", 3000), ("b", 7000)]
    assert "README.txt" in data.warnings[0]
    write("time,meter,kWh", *rows("b,5", "b,2"), name="revised.csv")
    with pytest.raises(InputError, match=r"revised\.csv.*may\.CSV.*--duplicates"):
        read_meters([tmp_path])
    assert read_meters([tmp_path], MeterOptions(duplicates="last")).meters[1].import_wh == 11_000


def test_load_and_generation_are_kept_apart_and_never_negative(read):
    (meter,) = read("time,load_kwh,pv_kwh", *rows("1,3", "1,-0.02", "-0.5,0")).meters
    slots = meter.resample(MIDNIGHT_S, 1800, 3)
    assert (slots.load_wh.tolist(), slots.pv_wh.tolist()) == ([1000, 1020, 0], [3000, 0, 500])
    assert (slots.import_wh.tolist(), slots.export_wh.tolist()) == ([0, 1020, 0], [2000, 0, 500])


def test_a_title_can_say_that_the_values_are_sent_out(totals):
    assert totals("Production,kWh", "time,value", *rows(1, 2)) == {"home": (2, 0, 3000)}


@pytest.mark.parametrize(
    ("lines", "option", "settled", "expected"),
    [
        (["time,use", *rows(1, 2)], "--unit", {"unit": "kW"}, (2, 1500, 0)),
        (["time,use", *rows(350, 420, minutes=60)], "--unit", {"unit": "Wh"}, (2, 770, 0)),
        (
            ["time,kWh", "01/02/2024 10:00,1", "01/02/2024 11:00,1"],
            "--date-order",
            {"date_order": "mdy"},
            (2, 2000, 0),
        ),
        (["time,Wh", *rows('"1,234"', 900)], "--decimal", {"decimal": "."}, (2, 2134, 0)),
        (["time,kWh", *rows(1, 2), *rows(5)], "--duplicates", {"duplicates": "first"}, (2, 3000, 0)),
        (["time,kWh", *rows(1, 2), *rows(5)], "--duplicates", {"duplicates": "sum"}, (2, 8000, 0)),
        (
            ["time,kWh", *rows(*(n * n for n in range(20)))],
            "--values",
            {"values": "cumulative"},
            (19, 361_000, 0),
        ),
        (
            ["time,meter,xx,yy", *rows("m,1,0", "m,0,2", minutes=60)],
            "--column",
            {"columns": {"import": "xx", "export": "YY"}},
            (2, 1000, 2000),
        ),
        (
            ["time,register,kWh", *rows("X,1", "X,1"), *rows("Y,2", "Y,0")],
            "--column",
            {"columns": {"import": "X", "export": "Y"}},
            (2, 2000, 2000),
        ),
        (
            ["time,meter,art,kWh", *rows("m,X,1", "m,X,1"), *rows("m,Y,2", "m,Y,0")],
            "--column",
            {"columns": {"channel": "art", "import": ["X", "Y"]}},
            (2, 4000, 0),
        ),
    ],
)
def test_what_the_file_cannot_settle_stops_and_names_the_option(totals, lines, option, settled, expected):
    with pytest.raises(InputError, match=rf"home\.csv.*{option} \(meters\."):
        totals(*lines)
    assert list(totals(*lines, **settled).values()) == [expected]


def test_the_option_outranks_the_unit_that_a_file_states_and_the_conflict_is_said(read):
    data = read("time,kWh", *rows(1, 2), unit="kW")
    assert data.meters[0].import_wh == 1500
    assert "--unit" in data.warnings[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,kWh"], "no rows"),
        (["time,kWh", *rows("", "Null")], "no column of energy"),
        (["a,b", "x,1", "y,2"], "no column of dates"),
        (["time,kWh", *rows(1, "1,5", 2)], "line 3: more cells"),
        (["time,kWh", *rows(1, "oops", 2)], "line 3, column 'kWh': 'oops'"),
        (["time,kWh", *rows(1, 2), "2024-05"], "line 4, column 'time'"),
        (["time,kWh", *rows(1, "1e300")], "limit"),
        (["time,meter,kWh", *rows("a,1", ",2", "a,3")], "line 3.*not named"),
        (["time,value,unit", *rows("1,kWh", "1,kVV")], "line 3.*'kVV'"),
        (
            ["start,end,kWh", "2024-05-20 10:00,2024-05-20 11:00,1", "2024-05-20 10:30,2024-05-20 11:30,1"],
            "overlap",
        ),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "J"},
        {"timezone": "Mars/Base"},
        {"timezone": "localtime"},
        {"interval_minutes": 0},
        {"encoding": "hex"},
        {"columns": {"up": "kWh"}},
        {"columns": {"import": "absent"}},
        {"columns": {"time": "absent"}},
    ],
)
def test_a_wrong_option_is_refused(read, options):
    with pytest.raises(InputError):
        read("time,kWh", *rows(1, 2), **options)


@pytest.mark.parametrize("columns", [{}, {"meter": "Meter"}, {"channel": "Channel"}])
def test_a_name_on_its_first_row_holds_below_even_in_a_column_that_the_user_names(totals, columns):
    lines = [
        f"{meter * (not hour)},{channel * (not hour)},2024-05-20 {hour:02}:00,{wh}"
        for meter, channel, wh in (("ann", "import", 1), ("bob", "export", 2))
        for hour in range(4)
    ]
    assert totals("Meter,Channel,time,Wh", *lines, columns=columns) == {"ann": (4, 4, 0), "bob": (4, 0, 8)}
