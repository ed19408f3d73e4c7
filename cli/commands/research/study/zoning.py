"""`wattledger study zoning`."""

from pathlib import Path

import click

from .... import options
from ....terminal import hint, print_table, say


@click.command()
@options.out("The folder for results.csv, report.html and the ledgers.", "DIR")
@click.option(
    "--feeder", type=options.PATH, metavar="FILE", help="Feeder file. [default: IEEE 37-node, balanced]"
)
@options.jobs
@options.cluster
def zoning(out: Path, feeder: Path | None, jobs: int | None, cluster: str | None) -> None:
    """Hold auctions in zones, and count the violations without them (Kim, Song, Kim and Yoon)."""
    from .....studies.zonal import study_zoning

    result = study_zoning(out, feeder=feeder, jobs=jobs, cluster=cluster)
    print_table(["", "here", "published"], result.beside_published)
    say(f"\nOpen {result.page} in a browser.")
    hint("audit", result.ledgers[0])
