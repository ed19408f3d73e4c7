import importlib
import inspect
from datetime import date

import numpy as np
import pandas as pd
import pytest

import wattledger
from wattledger import InputError, run
from wattledger.replay import explain, log


def test_numpy_and_pandas_values_give_the_same_ledger_as_plain_ones(scenario, tmp_path):
    plain = {"run.seed": 4, "feeder.max_pu": 1.09, "feeder.enforce": True, "run.start": "2026-06-21T12:00"}
    other = dict(
        zip(plain, (np.int64(4), np.float32(1.09), np.True_, pd.Timestamp("2026-06-21 12:00")), strict=True)
    )
    assert (
        run(scenario, tmp_path / "a.db", overrides=other).root
        == run(scenario, tmp_path / "b.db", overrides=plain).root
    )


@pytest.mark.parametrize(
    "end",
    [
        pd.Timestamp("2026-06-21 10:30Z"),
        pd.Timestamp("2026-06-21 11:30"),
        np.datetime64("2026-06-21T11:30", "ns"),
    ],
)
def test_dates_and_timestamps_are_times(street, end):
    assert wattledger.settle(street, date(2026, 6, 21), end).slots == 2


def test_a_missing_time_is_refused(street):
    with pytest.raises(InputError, match="start: NaT"):
        wattledger.settle(street, pd.NaT)


def test_one_string_stands_for_a_list(street, scenario, tmp_path):
    with pytest.raises(InputError, match=r"^x\.csv: no such file"):
        wattledger.read_meters("x.csv")
    with pytest.raises(InputError, match="defines the rule 'fair'"):
        run(scenario, tmp_path / "a.db", overrides="feeder.rules=fair")
    trades = list(log(street, types="trade"))
    assert trades and trades == list(log(street, types=["trade"]))
    assert explain(street, np.int64(trades[0].seq)) == explain(street, trades[0].seq)


def test_a_sweep_takes_an_array_and_a_single_string(scenario, tmp_path):
    vary = {"feeder.max_pu": np.array([1.09, 1.1]), "market.strategy": "truthful"}
    found = wattledger.sweep(scenario, tmp_path, vary=vary, jobs=np.int64(1))
    assert [point.settings["feeder.max_pu"] for point in found.points] == [1.09, 1.1]
    assert "<td>truthful</td>" in found._repr_html_()


def test_memory_is_refused_and_leaves_no_file(scenario, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="name a file"):
        run(scenario, ":memory:")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("package", ["engine", "replay", "validators", "studies", "pilot"])
def test_no_public_function_lacks_what_its_parameters_call_for(package):
    module = importlib.import_module(f"wattledger.{package}")
    for function in filter(inspect.isfunction, (getattr(module, name) for name in module.__all__)):
        parameters = inspect.signature(function).parameters
        types = " ".join(str(each.annotation) for each in parameters.values())
        if any(
            word in types.split() or word + "[" in types
            for word in ("datetime.datetime", "Iterable", "Sequence")
        ):
            assert hasattr(function, "__wrapped__"), f"{function.__name__} needs @ordinary_values"
        # `invoice` and `share` add to what is there, and a backup is never replaced.
        replaces = "out" in parameters and function.__name__ not in ("invoice", "share", "backup")
        assert not replaces or "overwrite" in parameters, function.__name__


def test_a_series_over_time_is_a_meter_and_a_mapping_gives_options():
    series = pd.Series(2.0, pd.date_range("2026-06-21", periods=4, freq="30min"), name="load")
    assert wattledger.read_meters(series, {"unit": "kW"}).meters[0].import_wh == 4000
    with pytest.raises(InputError, match=r"options: .*unknown field `units`"):
        wattledger.read_meters(series, {"units": "kW"})
