"""`wattledger study dnut`."""

from pathlib import Path

import click

from .... import options
from ....terminal import hint, print_table, progress_bar, say, warn


@click.command()
@options.out("The folder for results.csv, report.html and ledger.db.", "DIR")
@click.option("--feeder", type=options.PATH, metavar="FILE", help="Feeder file. [default: the paper's]")
@click.option(
    "--runs", type=int, default=100, metavar="N", help="Monte Carlo runs of each market. [default: 100]"
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=1,
    metavar="N",
    help="Seed of all draws. [default: 1]",
)
@options.overrides
@options.jobs
@options.cluster
def dnut(
    out: Path,
    feeder: Path | None,
    runs: int,
    seed: int,
    overrides: tuple[str, ...],
    jobs: int | None,
    cluster: str | None,
) -> None:
    """Price each trade by its effect on the feeder (Sütő and Divényi)."""
    from .....studies.dnut import study_dnut

    with progress_bar("Trading") as progress:
        result = study_dnut(
            out,
            feeder=feeder,
            runs=runs,
            seed=seed,
            overrides=overrides,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
        )
    for warning in result.warnings:
        warn(warning)
    print_table(["", "here (95% interval)", "published"], result.beside_published)
    say(f"\nOpen {result.page} in a browser.")
    hint("audit", result.ledger)
