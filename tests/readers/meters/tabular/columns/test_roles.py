import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattledger.ledger import InputError
from wattledger.readers.meters import MeterOptions, read_meters

HEADINGS = [
    "Import",
    "Export",
    "Solar",
    "Usage",
    "Net",
    "Gas",
    "Cost",
    "Xyzzy",
    "Garage",
    "H1",
    "H2",
    "Total",
]
HEADINGS += ["HT", "NT", "Voltage", "Heat pump", "Zählerstand", "Import T1", "Value", "Max"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(HEADINGS), min_size=1, max_size=5, unique=True))
def test_every_column_of_numbers_is_read_in_a_stated_role_or_named_in_a_warning(headings):
    rows = [
        f"2024-05-20 0{n}:00" + "".join(f",0.{(n + 3) * (at + 5) % 7 + 1}" for at in range(len(headings)))
        for n in range(6)
    ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "home.csv")).write_text(
            "\n".join([",".join(["time", *headings]), *rows]), "utf-8"
        )
        try:
            data = read_meters([path], MeterOptions(unit="kWh", values="interval"))
        except InputError as error:
            assert "--column" in str(error)
            return
    read = " ".join(data.accounts[0].topics["read"])
    unread = " ".join(warning for warning in data.warnings if "not read" in warning)
    assert all((repr(heading) in read) != (repr(heading) in unread) for heading in headings)


@pytest.mark.parametrize(
    "header", ["Keller,Garage", "kWh_181,kWh_281", "Channel 1,Channel 2", "Import 1,Import 2"]
)
def test_headings_that_are_not_identifiers_make_no_meters(read, day, header):
    with pytest.raises(InputError, match="--column"):
        read(f"time,{header}", *day("{s},{i},{o}"), unit="Wh")


def test_columns_that_take_turns_are_tariffs_not_homes(read, totals, day):
    with pytest.raises(InputError, match="never have energy at the same time"):
        read("time,P1,P2", *day("{s},{a},{b}"), unit="Wh")
    assert totals("time,Odběr VT Wh,Odběr NT Wh", *day("{s},{a},{b}")) == {"home": (24, day.taken, 0)}


def test_a_households_name_heads_a_meter(write, day):
    path = write("time,ann,Max", *day("{s},{i},{io}"))
    data = read_meters([path], MeterOptions(unit="Wh"), households=["Ann", "Max"])
    assert [meter.id for meter in data.meters] == ["ann", "Max"]


def test_an_ignored_column_gives_no_warning(read, day):
    assert not read("time,Wh,Cost", *day("{s},{i},{a}"), columns={"ignore": "Cost"}).warnings


@pytest.mark.parametrize(
    ("header", "row", "option"),
    [
        ("time,Usage,Unit", "{s},{i},m3", {"unit": "Wh"}),
        ("time,Usage,Unit", "{s},{i},therms", {"unit": "Wh"}),
        ("Service,Natural gas\n\ntime,Usage Wh", "{s},{i}", {"columns": {"import": "Usage Wh"}}),
        ("time,Gas Wh", "{s},{i}", {"columns": {"import": "Gas Wh"}}),
    ],
)
def test_another_fuel_is_refused_unless_a_flag_overrules_it(read, day, header, row, option):
    with pytest.raises(InputError):
        read(header, *day(row))
    data = read(header, *day(row), **option)
    assert data.meters[0].import_wh == day.taken and data.warnings
