"""`wattledger study curtailment`."""

from pathlib import Path

import click

from .... import options
from ....terminal import print_table, progress_bar, say, warn


@click.command()
@click.argument("scenario", type=options.PATH, required=False)
@options.out("Folder for the results.", "DIR")
@click.option(
    "--seeds",
    type=int,
    default=1,
    metavar="N",
    help="How many seeds to run, counting up from the scenario's. [default: 1]",
)
@options.overrides
@options.jobs
@options.cluster
def curtailment(
    scenario: Path | None,
    out: Path,
    seeds: int,
    overrides: tuple[str, ...],
    jobs: int | None,
    cluster: str | None,
) -> None:
    """Compare the market with an export cap, tripping and droop.

    Runs Scenarios I and II of Guerrero, Chapman and Verbič (2019) on SCENARIO, or on the built-in day.
    """
    from .....studies.curtailment import study_curtailment
    from .....studies.curtailment.page import claims, comparison, contributions, margin_costs, table_one

    with progress_bar("Studying") as progress:
        result = study_curtailment(
            out, scenario, seeds=seeds, overrides=overrides, jobs=jobs, cluster=cluster, progress=progress
        )
    for warning in result.warnings:
        warn(warning)
    for table in (build(result.findings) for build in (comparison, margin_costs, table_one, claims)):
        say(table.heading)
        print_table(table.header, table.rows)
        say()
    for paragraph in contributions(result.findings).paragraphs:
        say(paragraph)
        say()
    say(f"Wrote {result.table} and the ledgers beside it. Open {result.page} in a browser.")
    if not result.ok:
        warn("a ledger fails its audit; the column `findings` of the results says which", label="error")
        raise click.exceptions.Exit(1)
