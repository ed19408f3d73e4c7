"""A month's invoices, proofs and statements beside one audit of that month, and then one household's bill."""

import resource
import shutil
from collections.abc import Iterator
from statistics import mean

from timing import Row, Scratch, command, in_turn, ratio_row

from wattledger.replay import settle

TARIFF = {
    "tariff.vat": 0.19,
    "tariff.grid_fees": {"distribution": {"per_kwh": 0.08, "local_per_kwh": 0.03}},
    "tariff.standing_charges": {"supply": {"per_month": 9.9}},
    "meters.forecast_error": 0.2,
}


def _wall_and_cpu_s(*words: object) -> tuple[float, float]:
    """Of a whole command, with its workers."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    wall_s, _ = command(*words)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall_s, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def invoices(scratch: Scratch) -> Iterator[Row]:
    month = scratch.street(scratch.homes, 30, TARIFF)
    ledger, out = shutil.copy(month, scratch()), scratch()
    # One audit on either side, so that a machine whose speed drifts favours neither.
    audits = [_wall_and_cpu_s("audit", month)]
    invoiced = _wall_and_cpu_s("invoice", ledger, "--out", out)
    audits.append(_wall_and_cpu_s("audit", month))
    work = f"A month's invoices, proofs and statements for {scratch.homes} homes"
    for label, ours_s, *theirs_s in zip((work, "The same in CPU time"), invoiced, *audits, strict=True):
        yield ratio_row(label, ours_s, "its audit", mean(theirs_s), 1.5)
    size = max(path.stat().st_size for path in out.glob("*.json"))
    yield Row("Its largest proof", f"{size / 1e3:.0f} kB", "", "", "< 1 MB", size < 10**6)

    day = shutil.copy(scratch.street(scratch.homes, 1, TARIFF), scratch())
    command("invoice", day, "--out", scratch())
    month_s, day_s, replayed_s = in_turn(
        lambda: settle(ledger, household="home001"),
        lambda: settle(day, household="home001"),
        lambda: settle(ledger, "2026-07-01", "2026-07-02", household="home001"),
        repeats=2 * scratch.turns + 1,
    )
    work = "One household's bill for that invoiced month"
    yield ratio_row(work, month_s, "for one of its days", replayed_s, 2)
    yield ratio_row(work, month_s, "for a day that has its own invoice", day_s, 2)
