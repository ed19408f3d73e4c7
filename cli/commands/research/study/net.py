"""`wattledger study net`."""

from pathlib import Path

import click

from .... import options
from ....terminal import hint, print_table, progress_bar, say


@click.command()
@options.out("The folder for results.csv, report.html and the ledgers.", "DIR")
@click.option(
    "--feeder",
    type=options.PATH,
    metavar="FILE",
    help="Feeder file. [default: IEEE 13-node sections at 230 V]",
)
@options.jobs
@options.cluster
def net(out: Path, feeder: Path | None, jobs: int | None, cluster: str | None) -> None:
    """Trade at nodal prices, as an island and with the grid (Abeygunawardana, Liu and Ledwich)."""
    from .....studies.net import study_net

    with progress_bar("Trading") as progress:
        result = study_net(out, feeder=feeder, jobs=jobs, cluster=cluster, progress=progress)
    print_table(["", "here", "published"], result.beside_published)
    say(f"\nOpen {result.page} in a browser.")
    hint("audit", result.ledgers[0])
