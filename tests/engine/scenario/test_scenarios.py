"""Scenario files, and the meter and order tables that they name."""

import json
import shutil
from pathlib import Path

import pytest
from forger import events_of
from scenarios import SMALL, small_scenario

from wattledger.engine import read_meters, run
from wattledger.engine.scenario.prepare import prepare
from wattledger.engine.scenario.scenario_file import load_scenario
from wattledger.ledger import InputError
from wattledger.ledger.events import Trade
from wattledger.replay import audit, settle

EXAMPLES = Path(__file__).parents[3] / "examples"


def with_meters(folder, kwh_by_meter):
    rows = (
        f"2026-06-21T11:{15 * slot:02},{meter},{kwh},0\n"
        for meter, values in kwh_by_meter.items()
        for slot, kwh in enumerate(values)
        if kwh is not None
    )
    (folder / "meters.csv").write_text("time,meter,load_kwh,pv_kwh\n" + "".join(rows))
    return small_scenario(folder, '[meters]\nfiles = "meters.csv"\n')


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("feeder.max_pv=1.06", "unknown key feeder.max_pv; did you mean feeder.max_pu?"),
        ("markt.surplus=export", "unknown key markt.surplus; did you mean market?"),
        ("run.slots=many", "run.slots: expected int, got str"),
        ("run.slots=0", "run.slots: expected int >= 1"),
        ("feeder.max_pu=nan", "feeder.max_pu"),
        ("feeder.max_pu=0.5", "feeder.min_pu (0.94) must be below"),
        ("market.surplus=burn", "use one of curtail, export"),
        ("market.mechanism=os", "unknown mechanism 'os'"),
        ("market.strategy=wise", "unknown strategy 'wise'"),
        ("run.timezone=Mars/Olympus", "not a time zone"),
        ("run.start=2026-03-29T01:30:00", "does not exist in Europe/London"),
        ("run.start=soon", "not an ISO time"),
        ("run.start=0001-01-01", "outside the years"),
        ("tariff.feed_in_per_kwh=spot", "tariff.prices names no table"),
        ("tariff.import_per_kwh.25:00=0.2", "'25:00' is not a time of day"),
        ("feeder.file=nowhere.dss", "feeder.file: there is no file"),
        ("feeder.ampacity_a.no_such_code=5", "no_such_code"),
        ("feeder.rules=['absent']", "no file in run.plugins defines the rule 'absent'"),
        ("profiles.daily_kwh=10000", "does not converge"),
        ("run.seed.x=1", "run.seed"),
        ("feeder.max_pu", "KEY=VALUE"),
        ("feeder.ampacity_a={", "not valid TOML"),
        ("changes=[{at=2026-06-21T11:10:00, leave='nobody'}]", "'nobody' is no household"),
        (
            "changes=[{at=2026-06-21T11:10:00, leave='home001', rotate='home001'}]",
            "`rotate` cannot follow `leave`",
        ),
        ("changes=[{at=2026-06-21T11:10:00, set.run.seed=2}]", "unknown key run.seed"),
    ],
)
def test_a_bad_setting_exits_2_with_its_cause_and_writes_nothing(cli, tmp_path, setting, cause):
    result = cli("run", small_scenario(tmp_path), "--out", tmp_path / "out.db", "--set", setting)
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["scenario.toml"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"[run\n", "line 1"),
        (b"", "is missing"),
        (b"a = " + b"[" * 5000, "not a scenario"),
        (b"#" * 1_000_001, "too large"),
        (SMALL.replace("homes = 12", "").encode(), "give feeder.file"),
    ],
    ids=["syntax", "empty", "nested", "huge", "no feeder"],
)
def test_a_file_that_is_no_scenario_is_refused(tmp_path, content, cause):
    (path := tmp_path / "scenario.toml").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_scenario(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, encoding):
    (other := tmp_path / "other.toml").write_text(SMALL, encoding=encoding, newline="\r\n")
    assert load_scenario(other) == load_scenario(small_scenario(tmp_path))


def test_set_takes_toml_or_a_bare_word_and_quoted_keys(tmp_path):
    settings = [
        'feeder.ampacity_a."a.b"=5',
        "feeder.ampacity_a.*=7",
        "run.timezone=Asia/Tokyo",
        "run.start=2026-01-02",
    ]
    scenario = load_scenario(small_scenario(tmp_path), settings)
    assert scenario.feeder.ampacity_a == {"a.b": 5, "*": 7}
    assert (scenario.run.timezone, scenario.run.start.isoformat()) == ("Asia/Tokyo", "2026-01-02T00:00:00")


def test_meters_get_loads_by_name_by_a_table_or_in_order(tmp_path):
    path = with_meters(tmp_path, {"HOME003": [0.3] * 4, "m10": [0.2] * 4, "m9": [0.1] * 4})
    (tmp_path / "map.csv").write_text("Meter ID;Load\nm9;home012\nm10;home011\n")

    def placed(**section):
        inputs = prepare(load_scenario(path, {f"meters.{key}": value for key, value in section.items()}))
        names = [load.name for load in inputs.feeder.loads]
        return {name: inputs.load_wh[0, names.index(name)] for name in inputs.households}

    assert placed(exclude=["m9", "m10"]) == {"home003": 300}
    assert placed(mapping="map.csv") == {"home003": 300, "home011": 200, "home012": 100}
    assert placed(assign="order", mapping={"m9": "home001"}) == {
        "home001": 100,
        "home002": 300,
        "home003": 200,
    }
    with pytest.raises(InputError, match="the meter 'm9' has no load"):
        placed()
    with pytest.raises(InputError, match="both given the load 'home003'"):
        placed(mapping={"m9": "home003"})


def test_a_gap_is_refused_or_estimated_and_then_billed_as_missing(tmp_path):
    path = with_meters(tmp_path, {"home001": [0.1, None, 0.3, 0.3], "home002": [0.1] * 4})
    with pytest.raises(InputError, match=r"'home001' has no reading for 1 .* 2026-06-21T11:15"):
        run(path, tmp_path / "out.db")
    run(path, tmp_path / "out.db", overrides=["meters.gaps=estimate"])
    bill = settle(tmp_path / "out.db").bills[0]
    assert (bill.import_wh, bill.missing_readings) == (900, 1)


def test_orders_from_a_table_trade_as_written(tmp_path):
    run(EXAMPLES / "order-table/scenario.toml", out := tmp_path / "out.db")
    trades = [
        (t.buyer, t.seller, t.energy_wh, t.price_micro_per_kwh)
        for t in events_of(out)
        if isinstance(t, Trade)
    ]
    north = "home002"
    assert trades == [
        ("home001", north, 300, 120_000),
        ("home003", north, 500, 120_000),
        ("home004", north, 250, 180_000),
    ]
    assert audit(out).ok
    with pytest.raises(InputError, match=r"line 6.*outside the run"):
        run(EXAMPLES / "order-table/scenario.toml", tmp_path / "short.db", overrides=["run.slots=1"])


def test_signs_for_sides_need_the_option_that_settles_them(tmp_path):
    (tmp_path / "orders.csv").write_text(
        "step,trader,side,wh,price\n1,home001,1,50,0.2\n1,home002,-1,80,0.1\n"
    )
    path = small_scenario(tmp_path, '[orders]\nfile = "orders.csv"\n')
    with pytest.raises(InputError, match=r"orders\.buy_sign"):
        run(path, tmp_path / "out.db")
    assert run(path, tmp_path / "out.db", overrides=["orders.buy_sign=positive"]).traded_wh == 50


def test_simplys_orders_run_on_our_market(shared, tmp_path):
    orders = {"file": str(shared / "trades/simply_random_orders.csv"), "assign": "order"}
    summary = run(
        small_scenario(tmp_path), out := tmp_path / "out.db", overrides={"orders": orders, "run.slots": 12}
    )
    assert summary.orders == 97 + 23 and audit(out).ok
    assert any("24 unlimited orders" in warning for warning in summary.warnings)


def test_the_measured_week_runs_on_a_real_feeder_and_passes_the_audit(cli, shared, tmp_path):
    (tmp_path / "data").symlink_to(shared)
    summary = run(
        shutil.copy(EXAMPLES / "measured-week/scenario.toml", tmp_path), out := tmp_path / "week.db"
    )
    report, bills = json.loads(cli("audit", out, "--json").stdout), settle(out).bills
    assert report["findings"] == [] and report["slots"] == 168 and summary.traded_wh > 1_000_000
    assert len(bills) == 91 and not any(bill.missing_readings for bill in bills)
    first = read_meters([shared / "meters/sundance_week/SunDance_1.csv"]).meters[0]
    assert bills[0].bought_wh + bills[0].import_wh == pytest.approx(first.import_wh, rel=0.02)


def test_a_setting_that_is_not_text_is_refused(tmp_path):
    with pytest.raises(InputError, match="not text in UTF-8"):
        load_scenario(small_scenario(tmp_path), ["run.seed=\udcff"])
