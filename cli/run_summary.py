"""What a command prints of a ledger that it has written."""

from pathlib import Path
from typing import TYPE_CHECKING

from .terminal import say

if TYPE_CHECKING:
    from ..engine import RunSummary


def print_run(summary: "RunSummary", out: Path) -> None:
    say(f"Wrote {out}: {summary.slots:,} slots, {summary.events:,} events, root {summary.root}")
    say(f"  orders      {summary.orders:>12,}")
    say(f"  trades      {summary.trades:>12,}")
    for label in ("traded", "exported", "curtailed"):
        say(f"  {label:<11} {getattr(summary, f'{label}_wh') / 1000:>12,.3f} kWh")
    if summary.seeded_keys:
        say("Its keys derive from a seed: anyone who knows the seed can sign with them.")
