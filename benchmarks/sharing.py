"""A community's year of 100 members: shared and audited, each beside the reading of its file."""

import os
import random
import runpy
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from timing import Row, Scratch, command, one_core

MAKER = Path(__file__).parents[1] / "examples/community/make_files.py"
CONSUMERS = 99
MOST_TIMES, MOST_MB = 5, 1_000


def _cpu(*words: object) -> tuple[float, float]:
    """A whole command's processor time in seconds, and its peak memory in MB."""
    before = os.times()
    _, peak_mb = command(*words)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system,
        peak_mb,
    )


def community(scratch: Scratch, days: int = 365, repeats: int = 3) -> Iterator[Row]:
    """The file is a Czech export with the operator's allocation, which the audit compares figure by figure."""
    maker, chance = runpy.run_path(str(MAKER)), random.Random(1)
    names, keys = (
        [f"flat-{at}" for at in range(CONSUMERS)],
        [chance.choice((50, 100, 120)) for _ in range(CONSUMERS)],
    )
    usual = [(chance.randint(2, 12), chance.randint(2, 30)) for _ in names]
    year = maker["write"](
        scratch().with_suffix(".csv"), names, maker["rows"]("2025-01-01", days, keys, usual, 2_500)
    )
    keys_file = scratch().with_suffix(".csv")
    keys_file.write_text(
        "member,key_percent\n"
        + "".join(f"{name},{key / 100}\n" for name, key in zip(names, keys, strict=True))
    )
    rounds = []
    with one_core():
        for ledger in (scratch() for _ in range(repeats)):
            rule = "--rule", "rounds", "--allocation-keys", keys_file, "--price", 2.5
            rounds.append(
                [_cpu("meters", year), _cpu("share", year, *rule, "--out", ledger), _cpu("audit", ledger)]
            )
    (read_s, _), *others = (
        [median(each) for each in zip(*column, strict=True)] for column in zip(*rounds, strict=True)
    )
    for work, (cpu_s, peak_mb) in zip(("Share", "Audit"), others, strict=True):
        yield Row(
            f"{work} {days} days of {CONSUMERS + 1} members",
            f"{cpu_s:.1f} s, {peak_mb:.0f} MB",
            f"`meters` on its file: {read_s:.1f} s",
            f"{cpu_s / read_s:.1f}×",
            f"at most {MOST_TIMES}×, under 1 GB",
            cpu_s <= MOST_TIMES * read_s and peak_mb < MOST_MB,
        )
