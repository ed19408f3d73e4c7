"""The main job on the IEEE European LV feeder, in an hour when its limits bind.

Each solver gives wattledger the feeder in its own format, and then judges the schedule that the market made.
"""

import csv
import io
import json
import math
import random
from collections import Counter, defaultdict
from pathlib import Path
from types import SimpleNamespace

import pandas
import pytest
from european_feeder import EuropeanFeeder
from opendss_reference import Reference

import wattledger
from wattledger.validators import read_feeder

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

ROOT = Path(__file__).parents[1]
TIMES = [f"2026-06-21T12:{minute:02}:00+00:00" for minute in (0, 15, 30, 45)]
MIN_V, MAX_V, MAX_A = 216.2, 254.61, 30
FEED_IN_MICRO_PER_WH, IMPORT_MICRO_PER_WH = 60, 240
SCENARIO = f"""
run = {{ start = 2026-06-21T12:00:00, slots = 4 }}
feeder = {{ max_pu = 1.107, ampacity_a = {MAX_A} }}
meters.files = ["meters.csv"]
tariff = {{ feed_in_per_kwh = 0.06, import_per_kwh = 0.24 }}
"""


@pytest.fixture(scope="module")
def feeder():
    return EuropeanFeeder()


@pytest.fixture(scope="module")
def meters(feeder):
    """Each slot's load and PV in Wh, by home. The second half of the homes have PV."""
    draw = random.Random(1).randint
    return {
        time: {name: (draw(50, 300), draw(900, 1200) * (at > 27)) for at, name in enumerate(feeder.names)}
        for time in TIMES
    }


@pytest.fixture(scope="module")
def solvers(feeder, tmp_path_factory):
    """By name: the feeder's file, and a function from the loads' power to their volts and the lines' amps."""
    folder = tmp_path_factory.mktemp("feeder")
    opendss = Reference(feeder.save_script(folder / "feeder.dss"))

    def solve(power_va):
        volts = opendss.solve(power_va).load_voltages()
        return {name: low for name, (low, _) in volts.items()}, opendss.line_currents()

    return {
        "opendss": (folder / "feeder.dss", solve),
        "pandapower": (feeder.save_json(folder / "feeder.json"), feeder.solve),
    }


@pytest.fixture(scope="module", params=["opendss", "pandapower"])
def hour(request, cli, solvers, meters, tmp_path_factory):
    folder, (file, solve) = tmp_path_factory.mktemp("hour"), solvers[request.param]
    lines = [
        f"{time},{name},{load},{pv}" for time, homes in meters.items() for name, (load, pv) in homes.items()
    ]
    (folder / "meters.csv").write_text("\n".join(["time,meter,load_wh,pv_wh", *lines]))
    (folder / "hour.toml").write_text(SCENARIO)
    ledger = folder / "hour.db"
    result = cli("run", folder / "hour.toml", "--out", ledger, "--json", "--set", f"feeder.file='{file}'")
    assert result.exit_code == 0, result.stderr

    def table(name):
        return list(csv.DictReader(io.StringIO(cli("export", ledger, name).stdout)))

    schedule = defaultdict(dict)
    for row in table("schedule"):
        schedule[row["slot_start"]][row["load"].lower()] = row
    return SimpleNamespace(
        ledger=ledger, summary=json.loads(result.stdout), table=table, schedule=schedule, solve=solve
    )


@pytest.fixture(scope="module")
def solved(hour):
    """Each slot's schedule, with the solver's volts and amps for it."""
    return [
        (homes, *hour.solve({name: complex(float(r["p_w"]), float(r["q_var"])) for name, r in homes.items()}))
        for homes in hour.schedule.values()
    ]


def test_the_solver_finds_the_voltages_that_the_ledger_gives(solved):
    assert [len(homes) for homes, _, _ in solved] == [55] * 4
    for homes, volts, _ in solved:
        for column in ("v_min_v", "v_max_v"):
            assert {name: float(row[column]) for name, row in homes.items()} == pytest.approx(volts, abs=0.01)


def test_the_solver_finds_both_limits_reached_and_neither_crossed(hour, solved):
    volts = [v for _, by_load, _ in solved for v in by_load.values()]
    amps = [a for _, _, by_line in solved for a in by_line.values()]
    assert min(volts) >= MIN_V
    assert MAX_V - 0.1 < max(volts) <= MAX_V + 0.01
    assert MAX_A - 0.5 < max(amps) <= MAX_A + 0.02
    assert any(row["binding_kind"] for row in hour.table("verdicts"))


def test_without_the_market_the_same_homes_cross_both_limits(hour, meters):
    var_per_w = math.tan(math.acos(0.95))
    homes = meters[TIMES[0]].items()
    volts, amps = hour.solve({name: 4 * complex(load - pv, load * var_per_w) for name, (load, pv) in homes})
    assert max(volts.values()) > MAX_V + 1 and max(amps.values()) > MAX_A + 10


def test_the_audit_passes(cli, hour):
    result = cli("audit", hour.ledger, "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["findings"], report["slots"]) == (0, [], 4)
    assert report["orders"] == hour.summary["orders"] > 0


def test_the_bills_follow_from_the_meter_file_the_trades_and_the_schedule(cli, hour, meters):
    bills = json.loads(cli("settle", hour.ledger, "--format", "json").stdout)["bills"]
    trades, bought, sold, paid = hour.table("trades"), Counter(), Counter(), Counter()
    for row in trades:
        wh, price = int(row["energy_wh"]), int(row["price_micro_per_kwh"])
        assert FEED_IN_MICRO_PER_WH <= price / 1000 <= IMPORT_MICRO_PER_WH
        bought[row["buyer"]] += wh
        sold[row["seller"]] += wh
        paid[row["buyer"]] += wh * price / 1000
        paid[row["seller"]] -= wh * price / 1000
    assert len(bills) == 55 and bought.total() == hour.summary["traded_wh"] > 0
    charges = 0
    for bill in bills:
        account, name = bill["account"], bill["account"].lower()
        needed_wh = sum(load - pv for load, pv in (homes[name] for homes in meters.values()))
        drawn_wh = sum(float(homes[name]["p_w"]) for homes in hour.schedule.values()) / 4
        assert (bill["bought_wh"], bill["sold_wh"]) == (bought[account], sold[account])
        assert drawn_wh - needed_wh == bill["curtailed_wh"] >= 0
        retail_wh = drawn_wh - bought[account] + sold[account]
        retail = retail_wh * (IMPORT_MICRO_PER_WH if needed_wh > 0 else FEED_IN_MICRO_PER_WH)
        charge = sum(bill[f"{part}_charge_micro"] for part in ("loss", "congestion", "voltage"))
        assert bill["total_micro"] == pytest.approx(paid[account] + retail + charge, abs=10)
        charges += charge
    assert charges == sum(int(row["charge_micro"]) for row in trades) > 0
    assert sum(int(row["amount_micro"]) for row in hour.table("postings")) == 0


def test_the_two_solvers_differ_at_the_peak_by_what_the_grid_model_says(solvers):
    loads = read_feeder(solvers["opendss"][0]).loads
    peak = {load.name.lower(): complex(load.p_w, load.q_var) for load in loads}
    one, other = (solve(peak)[0] for _, solve in solvers.values())
    assert max(abs(one[name] - other[name]) for name in peak) == pytest.approx(0.15, abs=0.005)


def test_the_readme_gives_what_its_example_does_and_opendss_agrees(solvers, tmp_path):
    scenario, solve = ROOT / "examples/european-feeder.toml", solvers["opendss"][1]
    day = wattledger.run(scenario, tmp_path / "day.db")
    wattledger.run(scenario, tmp_path / "free.db", overrides=["feeder.enforce=false"])
    peaks, usable_wh = {}, 0
    for name in ("day", "free"):
        slots = defaultdict(list)
        for row in rows_of(tmp_path / f"{name}.db", "schedule"):
            slots[row["slot_start"]].append(row)
        peaks[name] = [max(row["v_max_v"] for row in rows) for rows in slots.values()]
        worst = list(slots.values())[peaks[name].index(max(peaks[name]))]
        volts, _ = solve({row["load"].lower(): complex(row["p_w"], row["q_var"]) for row in worst})
        assert max(volts.values()) == pytest.approx(max(peaks[name]), abs=0.2)  # the two files differ so much
    for rows in slots.values():
        usable_wh += min(sum(max(sign * row["p_w"], 0) for row in rows) for sign in (1, -1)) / 2
    assert wattledger.audit(tmp_path / "day.db").ok
    assert max(peaks["day"]) <= 253 and day.traded_wh == pytest.approx(usable_wh, abs=50)
    verdicts = rows_of(tmp_path / "day.db", "verdicts")
    refused = sum(row["permitted_wh"] == 0 for row in verdicts)
    cut = sum(0 < row["permitted_wh"] < row["asked_wh"] for row in verdicts)
    crossed = sum(volts > 253 for volts in peaks["free"])
    readme = " ".join((ROOT / "README.md").read_text().split())
    for figure in (
        f"reaches {max(peaks['free']):.1f} V, and passes the limit of 253 V in {crossed} of",
        f"{day.orders:,} signed orders trade all {day.traded_wh / 1000:.1f} kWh",
        f"cuts {cut} of {len(verdicts)} matches and refuses {refused}",
        f"{day.exported_wh / 1000:.0f} kWh more",
        f"{day.curtailed_wh / 1000:.0f} kWh are curtailed",
    ):
        assert figure in readme


def rows_of(ledger, name):
    return pandas.DataFrame(wattledger.table(ledger, name)).to_dict("records")
