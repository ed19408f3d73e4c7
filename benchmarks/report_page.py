"""What a report costs to write, beside the audit alone; and to open, beside a page with one small chart.

With no argument it runs the reference day from the public data. `--year` generates a year on six homes, and
a path measures that ledger. It needs playwright, and Chromium on the PATH.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright
from public_data import REFERENCE_DAY

YEAR = """
run = { start = 2026-01-01T00:00:00, timezone = "Europe/London", slots = 35040 }
feeder.homes = 6
market.arrivals_per_trader = 3
tariff.feed_in_per_kwh = 0.06
tariff.import_per_kwh = { "00:00" = 0.14, "07:00" = 0.24, "14:00" = 0.36, "20:00" = 0.24, "22:00" = 0.14 }
"""
REPEATS = 5
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))"


def _cost(*words: object) -> tuple[float, float]:
    """A command's seconds of CPU and its peak memory in MB, as one process."""
    command = [sys.executable, "-m", "wattledger.cli", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def _opening_s(browser: Browser, page: Path) -> float:
    """From asking for the file to the first frame with every chart drawn, with nothing cached."""
    with browser.new_context() as context:
        tab = context.new_page()
        tab.goto(page.as_uri())
        return tab.evaluate(PAINTED) / 1000


def _measure(ledger: Path, folder: Path) -> None:
    page, small = folder / "report.html", folder / "small.html"
    audit_s, audit_mb = _cost("audit", ledger, "--jobs", 1)
    report_s, report_mb = _cost("report", ledger, "--out", page, "--jobs", 1)
    print(f"audit   {audit_s:6.1f} s of CPU, {audit_mb:.0f} MB")
    print(f"report  {report_s:6.1f} s of CPU, {report_mb:.0f} MB: {report_s / audit_s:.2f} times the audit")
    # Only now, since the peak memory of a child is never below that of its parent.
    from wattledger.writers.html.blocks import Chart, Series, write_page

    write_page(small, "Small", "", [Chart("Chart", "line", [0, 1], [Series("y", [0, 1])], "x", "y")])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        times = [(_opening_s(browser, page), _opening_s(browser, small)) for _ in range(REPEATS)]
    page_s, small_s = map(statistics.median, zip(*times, strict=True))
    print(f"page    {page.stat().st_size / 1e6:.2f} MB, opens in {page_s:.2f} s (median of {REPEATS})")
    print(f"        {page_s / small_s:.1f} times a page with one small chart, which takes {small_s:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ledger", nargs="?", type=Path)
    parser.add_argument("--year", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, ledger = Path(name), arguments.ledger
        if ledger is None:
            (year := folder / "year.toml").write_text(YEAR)
            _cost("run", year if arguments.year else REFERENCE_DAY, "--out", ledger := folder / "ledger.db")
        _measure(ledger, folder)


if __name__ == "__main__":
    main()
