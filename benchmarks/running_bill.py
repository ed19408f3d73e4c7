"""What a month's running bill costs beside a day's, from a served pilot of twenty homes on standing orders.

Run: python benchmarks/running_bill.py [SLOT_MINUTES]
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from importlib.resources import files
from pathlib import Path

from wattledger.ledger.clock import market_open_s
from wattledger.pilot import Client, init
from wattledger.pilot.clock import Clock
from wattledger.pilot.operator.sequencer import Sequencer
from wattledger.pilot.web.hosting import Listener
from wattledger.pilot.web.limits import Rates
from wattledger.pilot.web.operator_service import serving
from wattledger.replay import settle

HOMES = [f"home{number:03}" for number in range(1, 21)]
PERIODS = {"day": ("2026-06-15", "2026-06-16"), "month": ("2026-06-01", "2026-07-01")}
STANDING_STILL = 1e-9


def cpu_ms(work: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    work(*arguments)
    return (time.process_time() - began) * 1000


def main(path: Path, slot_minutes: int) -> None:
    scenario, slots = str(files("wattledger.pilot.rehearsal") / "demo.toml"), 30 * 1440 // slot_minutes
    overrides = {"run.slot_minutes": slot_minutes, "market.mechanism": "uniform"}
    init(scenario, path, start="2026-06-01T00:00", slots=slots, witnesses=0, overrides=overrides)
    with (
        closing(Sequencer(path, speed=STANDING_STILL)) as sequencer,
        closing(Listener("127.0.0.1", 0)) as listener,
        serving(sequencer, listener, Rates(1e6, 1e6)) as url,
    ):
        folder = sequencer.folder
        for name in HOMES:
            with Client(url, folder.member_key(name), name) as home:
                home.set_limits(300_000, 70_000)
        sequencer.clock = Clock(
            time.time(), market_open_s(sequencer.genesis.calendar, slots + 2), STANDING_STILL
        )
        with Client(url, folder.member_key(HOMES[0]), HOMES[0], patience_s=3600) as home:
            while home.market().state != "finished":
                pass
            assert home.bills().slots == slots
            rounds = [[cpu_ms(home.bills, *period) for period in PERIODS.values()] for _ in range(100)]
        day_ms, month_ms = map(statistics.median, zip(*rounds, strict=True))
        replayed_ms = cpu_ms(settle, folder.ledger)
    print(
        f"CPU of client and server: a day {day_ms:.1f} ms, a month {month_ms:.1f} ms, ratio {month_ms / day_ms:.2f}"
    )
    print(f"`settle`, which replays the month: {replayed_ms:,.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch) / "street", int(sys.argv[1]) if sys.argv[1:] else 15)
