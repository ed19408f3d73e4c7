import io
from datetime import timedelta

import pandas as pd
import polars as pl
import pytest
from msgspec.structs import replace

import wattledger
from wattledger.replay.inspect.export import TABLES


@pytest.mark.parametrize("name", TABLES)
def test_a_table_holds_what_export_writes_in_both_libraries(street, name):
    wattledger.export(street, name, text := io.StringIO())
    expected = pd.read_csv(io.StringIO(text.getvalue()))
    columns = wattledger.table(street, name)
    frame = pd.DataFrame(columns)
    assert pl.DataFrame(columns).shape == frame.shape == expected.shape
    assert [time.isoformat() for time in frame.pop("slot_start")] == list(expected.pop("slot_start"))
    assert frame.to_numpy(object, na_value=None).tolist() == expected.to_numpy(object, na_value=None).tolist()


def test_the_bills_sum_to_zero_and_agree_with_settle(street):
    bills = pl.DataFrame(wattledger.table(street, "bills"))
    first = wattledger.settle(street).bills[0]
    assert bills["total_micro"].sum() == 0
    assert bills.select("account", "total_micro").row(0) == (first.account, first.total_micro)


def test_the_repeated_hour_of_a_clock_change_stays_two_hours(scenario, tmp_path):
    scenario["run"] |= {"start": "2026-10-25T00:00", "slot_minutes": 60, "slots": 4}
    wattledger.run(scenario, tmp_path / "a.db")
    columns = wattledger.table(tmp_path / "a.db", "readings")
    assert set(pd.DataFrame(columns).slot_start.drop_duplicates().diff().dropna()) == {timedelta(hours=1)}
    assert pl.DataFrame(columns)["slot_start"].n_unique() == 4
    assert list(pd.DataFrame(wattledger.table(tmp_path / "a.db", "trades")))[:2] == ["slot_start", "buyer"]


def test_an_unknown_table_lists_the_known(street):
    with pytest.raises(wattledger.InputError, match=r"use trades, .*bills"):
        wattledger.table(street, "trade")


def test_results_show_as_escaped_and_bounded_tables(street):
    settlement = wattledger.settle(street)
    bill = replace(settlement.bills[0], account="<script>" + "x" * 10_000)
    page = replace(settlement, bills=[bill] * 5_000)._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert "the first 20 of 5,000 rows" in page and len(page) < 30_000
    assert "<td>ok</td><td>True</td>" in wattledger.verify(street, jobs=1)._repr_html_()
    feeder = wattledger.generate_feeder(6)
    for result in (feeder, wattledger.validators.powerflow(feeder)):
        assert f"<td>{feeder.loads[0].name}</td>" in result._repr_html_()
