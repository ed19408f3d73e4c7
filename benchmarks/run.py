"""Measures each row beside its baseline and prints the ratios: python benchmarks/run.py [GROUP]...

It needs Linux, the extra `bench`, the public data (docs/public-data.md), and two idle cores.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from day import commands, day
from growth import cores, days, homes, year
from invoicing import invoices
from parts import append, book, verdicts
from sharing import community
from timing import Scratch

GROUPS = {
    group.__name__: group
    for group in (day, community, commands, verdicts, book, append, year, days, homes, cores, invoices)
}


def main(names: list[str]) -> None:
    if unknown := set(names) - GROUPS.keys():
        sys.exit(f"there is no group {min(unknown)}; choose from {', '.join(GROUPS)}")
    print("| Work | wattledger | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    for name in names or GROUPS:
        with TemporaryDirectory() as folder:
            for *cells, met in GROUPS[name](Scratch(Path(folder))):
                print(
                    "|",
                    " | ".join([*cells, "" if not cells[-1] else "yes" if met else "**no**"]),
                    "|",
                    flush=True,
                )


if __name__ == "__main__":
    main(sys.argv[1:])
