import pickle

import pandas as pd
import polars as pl
import pytest
from scenarios import small_ledger

import wattledger
from wattledger import InputError, run
from wattledger.engine.plugins import load_plugins


class Patient(wattledger.Strategy):
    def quote(self, turn):
        return turn.best + (turn.limit - turn.best) * turn.elapsed


def at_most(energy_wh):
    def cap(proposal):
        return energy_wh

    return cap


def names():
    return [load.name for load in wattledger.generate_feeder(6).loads]


def test_a_mapping_gives_the_ledger_of_its_file(street, tmp_path):
    from_file = small_ledger(tmp_path, {"meters.lost_share": 0.2})
    assert wattledger.replay.checkpoint(from_file) == wattledger.replay.checkpoint(street)


def test_a_feeder_object_is_the_one_in_the_ledger_and_the_mapping_is_left_alone(scenario, tmp_path):
    feeder = wattledger.generate_feeder(4, seed=3)
    scenario["feeder"] = feeder
    run(scenario, tmp_path / "a.db", overrides={"feeder.max_pu": 1.09})
    assert set(wattledger.table(tmp_path / "a.db", "schedule")["load"]) == {x.name for x in feeder.loads}
    assert scenario["feeder"] is feeder


def test_a_strategy_class_trades_as_it_does_from_a_file(scenario, tmp_path):
    (plugin := tmp_path / "plugin.py").write_text(
        "from wattledger import Strategy\nclass Patient(Strategy):\n"
        "    def quote(self, turn): return turn.best + (turn.limit - turn.best) * turn.elapsed\n"
        "STRATEGIES = {'Patient': Patient}"
    )
    assert run(scenario, tmp_path / "a.db", strategy=Patient).trades
    run(scenario, tmp_path / "b.db", strategy="Patient", overrides={"run.plugins": plugin})
    assert wattledger.table(tmp_path / "a.db", "orders") == wattledger.table(tmp_path / "b.db", "orders")


def test_a_rule_binds_and_the_audit_repeats_it(scenario, tmp_path):
    first = run(scenario, ledger := tmp_path / "a.db", rules=at_most(7))
    assert max(wattledger.table(ledger, "trades")["energy_wh"]) == 7
    assert wattledger.audit(ledger, plugins=at_most(7), jobs=1).ok
    assert not wattledger.audit(ledger, plugins=at_most(3), jobs=1).ok
    assert run(scenario, tmp_path / "b.db", rules={"cap": at_most(7)}).root == first.root
    assert run(scenario, tmp_path / "c.db", rules=[at_most(8)]).origin != first.origin


def test_a_rule_from_a_notebook_reaches_a_worker():
    plugins = pickle.loads(pickle.dumps(load_plugins([{"cap": lambda proposal: 5}])))
    assert plugins.rules["cap"](None) == 5


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_of_meters_and_orders_run_as_their_files_do(library, scenario, tmp_path):
    seller, buyer, *_ = names()
    times = list(
        pd.date_range("2026-06-21 11:00", periods=4, freq="15min", tz="Europe/London").to_pydatetime()
    )
    meters = {"time": times * 2, "meter": [seller] * 4 + [buyer] * 4}
    meters |= {"import_kwh": [0.0] * 4 + [1.125] * 4, "export_kwh": [0.5] * 4 + [0.0] * 4}
    orders = {"time": times[:1] * 2, "trader": [seller, buyer], "side": ["sell", "buy"]}
    orders |= {"energy_kwh": [0.25, 0.25], "price_per_kwh": [0.1, 0.125]}
    for name, columns in (("meters", meters), ("orders", orders)):
        pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
    files = run(scenario, tmp_path / "a.db", meters=tmp_path / "meters.csv", orders=tmp_path / "orders.csv")
    frames = run(
        scenario, tmp_path / "b.db", meters=library.DataFrame(meters), orders=library.DataFrame(orders)
    )
    assert (frames.root, frames.traded_wh) == (files.root, 250)


def test_a_time_index_is_read_and_errors_name_the_frame():
    times = pd.date_range("2026-06-21", periods=4, freq="30min", tz="UTC")
    data = wattledger.read_meters(pd.DataFrame({"import_kwh": [1, 2, 3, 4e-05]}, index=times))
    assert data.meters[0].flows.import_wh.tolist() == pytest.approx([1000, 2000, 3000, 0.04])
    assert data.notes[0].startswith("the data frame of meters") and "<td>4</td>" in data._repr_html_()
    with pytest.raises(InputError, match=r"^the data frame of meters"):
        wattledger.read_meters(pd.DataFrame({"colour": ["red", "blue"]}))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"strategy": Patient(1, None)}, "market.strategy: give the class Patient"),
        ({"strategy": dict}, "not a subclass of Strategy"),
        ({"rules": [at_most(1), at_most(2)]}, "mapping from names to rules"),
        ({"rules": lambda: 1}, "takes one proposal"),
        ({"meters": 7}, "meters.files"),
        ({"overrides": {"objects": 1}}, "unknown key objects"),
    ],
)
def test_a_wrong_object_is_refused_by_its_key(given, message, scenario, tmp_path):
    with pytest.raises(InputError, match=message):
        run(scenario, tmp_path / "a.db", **given)
    assert not list(tmp_path.iterdir())
