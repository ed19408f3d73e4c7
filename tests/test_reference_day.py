"""The main job on a real 100-home feeder, checked against OpenDSS and against the meter file itself."""

import csv
import io
import json
import math
from collections import Counter, defaultdict

import pytest
from opendss_reference import Reference

TIGHT = ("--set", "feeder.max_pu=1.06", "--set", 'feeder.ampacity_a={"*"=120}')


def rows(result):
    assert result.exit_code == 0, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout)))


def by_slot(table, key="slot_start"):
    slots = defaultdict(list)
    for row in table:
        slots[row[key]].append(row)
    return slots


@pytest.fixture(scope="module")
def run_day(cli, shared, tmp_path_factory):
    def run_day(*settings):
        path = tmp_path_factory.mktemp("day") / "day.db"
        result = cli("run", shared / "reference-day/scenario.toml", "--out", path, "--json", *settings)
        assert result.exit_code == 0, result.stderr
        return path, json.loads(result.stdout)

    return run_day


@pytest.fixture(scope="module")
def day(run_day):
    return run_day()


@pytest.fixture(scope="module")
def opendss(shared):
    return Reference(shared / "feeders/enwl-n3-f3/Master.dss")


@pytest.fixture(scope="module")
def uncontrolled(shared):
    """Each slot's complex power by load, straight from the meter file."""
    with (shared / "reference-day/meters.csv").open() as file:
        slots = by_slot(csv.DictReader(file), "time")
    var_per_w = math.tan(math.acos(0.95))
    return {
        time: {
            row["meter"].lower(): 4000 * complex(load - float(row["pv_kwh"]), load * var_per_w)
            for row in homes
            for load in [float(row["load_kwh"])]
        }
        for time, homes in slots.items()
    }


def scheduled(homes):
    return {row["load"].lower(): complex(float(row["p_w"]), float(row["q_var"])) for row in homes}


def test_all_tradable_energy_trades_between_the_tariffs(cli, day):
    trades = rows(cli("export", day[0], "trades"))
    assert sum(int(row["energy_wh"]) for row in trades) == day[1]["traded_wh"] == 266_100
    assert len(trades) == day[1]["trades"] and any(int(row["charge_micro"]) for row in trades)
    for row in trades:
        hour = int(row["slot_start"][11:13])
        tariff = 360_000 if 14 <= hour < 20 else 240_000 if 7 <= hour < 22 else 140_000
        assert 60_000 <= int(row["price_micro_per_kwh"]) <= tariff


def test_postings_sum_to_zero_in_every_slot_and_nobody_loses(cli, day):
    slots = by_slot(rows(cli("export", day[0], "postings")))
    assert len(slots) == 96
    assert {sum(int(row["amount_micro"]) for row in slot) for slot in slots.values()} == {0}
    bills = json.loads(cli("settle", day[0], "--format", "json").stdout)["bills"]
    assert len(bills) == 100 and min(bill["saving_micro"] for bill in bills) > 0
    assert sum(bill["sold_wh"] + bill["export_wh"] + bill["curtailed_wh"] for bill in bills) == 1_383_278


def test_the_day_and_an_interval_of_it_pass_the_audit(cli, day):
    whole = json.loads(cli("audit", day[0], "--json").stdout)
    assert whole["findings"] == [] and whole["orders"] == day[1]["orders"] == 13_320
    part = cli("audit", day[0], "--from", "2026-06-21T11:00", "--to", "2026-06-21T13:00")
    assert part.exit_code == 0 and "8 slots" in part.stdout


def test_opendss_agrees_with_every_slot_and_finds_no_limit_crossed(cli, day, opendss, uncontrolled):
    slots = by_slot(rows(cli("export", day[0], "schedule")))
    assert len(slots) == 96
    for homes in slots.values():
        volts = opendss.solve(scheduled(homes)).load_voltages()
        for row in homes:
            assert (float(row["v_min_v"]), float(row["v_max_v"])) == pytest.approx(
                volts[row["load"].lower()], abs=0.01
            )
        assert all(low >= 216.2 and high <= 253 for low, high in volts.values())
        assert max(opendss.line_currents().values()) <= 400
    peaks = (
        max(high for _, high in opendss.solve(power).load_voltages().values())
        for power in uncontrolled.values()
    )
    assert max(peaks) == pytest.approx(256.6, abs=0.05)


@pytest.mark.parametrize(
    "settings", [TIGHT, (*TIGHT, "--set", "feeder.ampacity_a=25")], ids=["120 A", "25 A"]
)
def test_tight_limits_cut_trades_and_none_is_newly_crossed_or_worsened(
    cli, run_day, opendss, uncontrolled, settings
):
    path, _ = run_day(*settings)
    verdicts = Counter(row["binding_kind"] for row in rows(cli("export", path, "verdicts")))
    assert verdicts.total() > verdicts[""] > 0
    assert cli("audit", path).exit_code == 0
    for time, homes in by_slot(rows(cli("export", path, "schedule"))).items():
        opendss.solve({name: complex(max(va.real, 0), va.imag) for name, va in uncontrolled[time].items()})
        volts, amps = opendss.load_voltages(), opendss.line_currents()
        opendss.solve(scheduled(homes))
        for name, (low, high) in opendss.load_voltages().items():
            assert low >= min(216.2, volts[name][0] - 0.01) and high <= max(243.8, volts[name][1] + 0.01)
        limit_a = 120 if settings == TIGHT else 25
        assert all(now <= max(limit_a, amps[name] + 0.02) for name, now in opendss.line_currents().items())
