"""How time and memory grow with days, with homes and with cores, on generated networks."""

import sqlite3
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from timing import STREET, Row, Scratch, command, in_turn, one_core, ratio_row, seconds

from wattledger.engine import run
from wattledger.ledger.store.reader import Ledger
from wattledger.replay import audit
from wattledger.studies import sweep

_FEW_HOMES = 4


def year(scratch: Scratch) -> Iterator[Row]:
    """Few homes make an hour or a day cheap, which leaves the ledger's length nowhere to hide."""
    ledgers = long_ledger, _ = scratch.street(_FEW_HOMES, 365), scratch.street(_FEW_HOMES, 1)
    hour = "2026-06-21T12:00", "2026-06-21T13:00"
    assert [audit(path, *hour).ok for path in ledgers] == [True, True]
    long, short = in_turn(*(lambda path=path: audit(path, *hour) for path in ledgers), repeats=21)
    yield ratio_row("Audit of an hour in 365 days", long, "in a ledger of one day", short, 1.5)

    with Ledger(long_ledger) as ledger:
        (held := scratch()).write_text(ledger.note(ledger.opening_seq(96 * 364)), "utf-8")
    audits = (
        partial(audit, long_ledger, since=held, jobs=1),
        partial(audit, long_ledger, "2027-06-20", jobs=1),
    )
    assert [(report.ok, report.slots) for report in (each() for each in audits)] == [(True, 96)] * 2
    since, alone = in_turn(*audits, repeats=2 * scratch.turns + 1)
    yield ratio_row("`audit --since`, the last of 365 days", since, "auditing that day alone", alone, 1.2)


def _run(scratch: Scratch, setting: str) -> tuple[float, float, int]:
    """Wall time, peak memory and the number of orders."""
    wall_s, peak_mb = command("run", STREET, "--out", path := scratch(), "--set", setting)
    with closing(sqlite3.connect(path)) as db:
        (orders,) = db.execute("SELECT count(*) FROM orders").fetchone()
    return wall_s, peak_mb, orders


def days(scratch: Scratch) -> Iterator[Row]:
    one_s, one_mb, _ = _run(scratch, "run.slots=96")
    for count in (10, 30):
        wall_s, peak_mb, _ = _run(scratch, f"run.slots={96 * count}")
        result = f"{wall_s / one_s:.1f}× the time, {peak_mb / one_mb:.2f}× the memory"
        met = wall_s <= 1.1 * count * one_s and peak_mb <= 1.2 * one_mb
        baseline = f"one day, {one_s:.1f} s, {one_mb:.0f} MB"
        yield Row(f"{count} days", f"{wall_s:.1f} s, {peak_mb:.0f} MB", baseline, result, "linear, flat", met)


def homes(scratch: Scratch) -> Iterator[Row]:
    """The time is taken in process, so that starting up does not flatter the larger network."""
    orders = {}

    def day(count: int) -> None:
        orders[count] = run(STREET, scratch(), overrides={"feeder.homes": count}).orders

    large, small = in_turn(lambda: day(1_000), lambda: day(100), repeats=1)
    large, small = large / orders[1_000], small / orders[100]
    peak_mb = _run(scratch, "feeder.homes=1000")[1]
    ours, baseline = f"{large * 1e6:.0f} µs an order, {peak_mb:.0f} MB", f"100 homes, {small * 1e6:.0f} µs"
    met = large <= 4 * small and peak_mb < 2_000
    yield Row("1,000 homes", ours, baseline, f"{large / small:.1f}×", "≤ 4×, < 2 GB", met)


def cores(scratch: Scratch) -> Iterator[Row]:
    from distributed import Client

    tables = set()

    def swept(**workers: object) -> None:
        tables.add(sweep(STREET, scratch(), seeds=12, **workers).table.read_bytes())

    with one_core():
        one = seconds(lambda: swept(jobs=1))
    two = seconds(lambda: swept(jobs=2))
    dask, address = [str(Path(sys.executable).with_name("dask"))], scratch()
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        str(address),
    ]
    worker = [*dask, "worker", *local, "--nthreads", "1", "--no-nanny"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [
        subprocess.Popen(words, **quiet)
        for words in ([*dask, "scheduler", "--port", "0", *local], worker, worker)
    ]
    try:
        with Client(scheduler_file=str(address), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            (clustered,) = in_turn(lambda: swept(cluster=client.scheduler.address), repeats=1)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert len(tables) == 1, "the results must be identical"
    for work, time_s in (("Sweep of 12 days, two cores", two), ("The same, two Dask workers", clustered)):
        yield Row(
            work,
            f"{time_s:.1f} s",
            f"one core, {one:.1f} s",
            f"{one / time_s:.2f}× faster",
            "≥ 1.7×",
            one >= 1.7 * time_s,
        )
