"""A month's invoices, proofs and statements beside one audit of that month."""

import resource
import shutil
from collections.abc import Iterator
from statistics import median

from timing import STREET, Row, Scratch, command

from wattledger.engine import run

HOMES = 12
TARIFF = {
    "tariff.vat": 0.19,
    "tariff.grid_fees": {"distribution": {"per_kwh": 0.08, "local_per_kwh": 0.03}},
    "tariff.standing_charges": {"supply": {"per_month": 9.9}},
    "meters.forecast_error": 0.2,
}


def _cpu_s(*words: object) -> float:
    """Of a whole command, with its workers."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command(*words)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def invoices(scratch: Scratch, repeats: int = 3) -> Iterator[Row]:
    """Few homes make the audit cheap, while a statement costs nearly the same for any number of neighbours."""
    run(STREET, month := scratch(), overrides={"feeder.homes": HOMES, "run.slots": 96 * 30} | TARIFF)
    rounds, out = [], scratch()
    for _ in range(repeats):
        ledger, out = shutil.copy(month, scratch()), scratch()
        rounds.append((_cpu_s("invoice", ledger, "--out", out), _cpu_s("audit", month)))
    invoice_s, audit_s = map(median, zip(*rounds, strict=True))
    work, ratio = f"A month's invoices, proofs and statements for {HOMES} homes", invoice_s / audit_s
    yield Row(
        work,
        f"{invoice_s:.1f} CPU s",
        f"its audit, {audit_s:.1f} CPU s",
        f"{ratio:.2f}×",
        "≤ 1.5×",
        ratio <= 1.5,
    )
    size = max(path.stat().st_size for path in out.glob("*.json"))
    yield Row("Its largest proof", f"{size / 1e3:.0f} kB", "", "", "< 1 MB", size < 10**6)
