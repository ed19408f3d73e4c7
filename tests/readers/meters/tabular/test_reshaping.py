"""Layouts and headings of real exports, with numbers of our own."""

import zipfile

import pytest

from wattledger.ledger import InputError
from wattledger.readers.meters import MeterOptions, read_meters

HOURS = ("2024-05-14 00:00", "2024-05-14 01:00", "2024-05-14 02:00")


def hourly(header, *rows):
    return header, *(f"{time},{row}" for time in HOURS for row in rows)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (hourly("time,Type,Net,Units,Delivered,Received", "Electric usage,1,kWh,1.5,0.5"), (4500, 1500)),
        (hourly("Datum,Verbruik,Type", "1.5,Elektriciteit", "0.5,Teruglevering", "7,Gas"), (4500, 1500)),
        (hourly("time,fuel,kWh", "electricity,1.5", "Natural gas,7"), (4500, 0)),
        (hourly("time,fuel,kind,kWh", "el,el,1.5", "Gas,el,7", "el,Water,7"), (4500, 0)),
        (hourly("time,entity_id,kWh", "sensor.energy_import,1.5", "sensor.energy_export,0.5"), (4500, 1500)),
        (hourly("time,Energy Wh (A),Energy Wh (B),Energy Wh (C),Returned Wh (A)", "1,20,300,5"), (963, 15)),
        (hourly("time,Mains_A (kWhs),Mains_B (kWhs)", "1,0.5"), (4500, 0)),
        (hourly("time,Aggregate,Appliance1,Appliance2,Issues", "1.5,0.2,0.3,0"), (4500, 0)),
        (hourly("time,use [kW],gen [kW],Solar [kW]", "2,0.5,0.5"), (4500, 0)),
        (hourly("time,ProfileReadValue,RegisterReadValue", "1.5,0"), (4500, 0)),
    ],
)
def test_each_flow_of_one_meter_is_counted_once(totals, lines, expected):
    assert totals(*lines) == {"home": (3, *expected)}


def test_gas_alone_is_refused_and_doubts_are_warned_of(read):
    with pytest.raises(InputError, match="not of electricity"):
        read(*hourly("time,type,kWh", "Gas,7"))
    assert "not of gas" in read(*hourly("time,Volume,Unit", "0.1,m³", "1.1,kWh")).warnings[0]
    assert "'h2_export' may be" in read(*hourly("time,meter,kWh", "h1,1", "h2_export,2")).warnings[0]


def test_a_still_register_beside_a_climbing_one_is_not_summed(totals):
    rows = [
        f"2025-06-24 20:{10 * at:02},32.123,{kwh}" for at, kwh in enumerate((0.15, 0.16, 0.2, 0.25, 0.36))
    ]
    with pytest.raises(InputError, match="--values"):
        totals("time,Import kWh,Export kWh", *rows)
    assert totals("time,Import kWh,Export kWh", *rows, values="cumulative") == {"home": (4, 0, 210)}


def test_columns_with_one_heading_are_told_apart_by_number(totals):
    lines = "time,Usage,Units,Usage,Units", "2024-05-14 00:00,3,kwh,1,kwh", "2024-05-14 00:30,-,-,2,kwh"
    with pytest.raises(InputError, match="load=4"):
        totals(*lines)
    assert totals(*lines, columns={"load": "4"}) == {"home": (2, 3000, 0)}


def test_a_column_per_date_is_read_down_each_day(read):
    rows = (f"{hour:02}:00,0.{hour % 7 + 1},2" for hour in range(24))
    (meter,) = read("Time,14.05.2024,15.05.2024", *rows).meters
    slots = meter.resample(1_715_644_800, 3600, 48)
    assert slots.import_wh.tolist() == [100 * (hour % 7 + 1) for hour in range(24)] + [2000] * 24


def test_a_row_per_meter_has_its_times_in_the_headings(totals):
    found = totals("meter," + ",".join(HOURS), "a,1,0.5,2", "b,0.3,0.1,0.2")
    assert found == {"a": (3, 3500, 0), "b": (3, 600, 0)}


def zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, lines in members.items():
            archive.writestr(name, "\n".join(lines))
    return path


def test_a_zip_archive_is_read_as_a_folder_and_leaves_nothing_behind(tmp_path):
    good = hourly("time,kWh", "1.5")
    members = {"export/a.csv": good, "../b.csv": good, "__MACOSX/._a.csv": ["x"], "terms.pdf": ["x"]}
    data = read_meters([path := zipped(tmp_path / "all.zip", members)], MeterOptions())
    assert [(meter.id, meter.import_wh) for meter in data.meters] == [("a", 4500), ("b", 4500)]
    assert [warning.split(": ")[:2] for warning in data.warnings] == [[str(path / "terms.pdf"), "not read"]]
    assert path / "export/a.csv" in [account.path for account in data.accounts]
    assert list(tmp_path.iterdir()) == [path]


def test_errors_name_the_archive(tmp_path):
    good = hourly("time,kWh", "1.5")
    with pytest.raises(InputError, match=r"all\.zip.a\.csv, line 5"):
        read_meters([zipped(tmp_path / "all.zip", {"a.csv": [*good, "2024-05-14 03:00,1x"]})])
    (tmp_path / "all.zip").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_meters([tmp_path / "all.zip"])
