"""The command that writes a ledger's page."""

from pathlib import Path

import click

from ....writers.figures import count_text
from ... import options
from ...terminal import hint, progress_bar, say


@click.command()
@options.ledger
@options.out("The HTML file to write.", "PAGE")
@options.interval
@click.option("--household", metavar="NAME", help="Write this household's statement, with its receipts.")
@options.trust
@options.checkpoint
@options.plugins
@options.jobs
def report(
    ledger: Path,
    out: Path,
    start: str | None,
    end: str | None,
    household: str | None,
    trust: Path | None,
    checkpoint: Path | None,
    plugins: tuple[Path, ...],
    jobs: int | None,
) -> None:
    """Audit a ledger, and write a report as one HTML page that works offline."""
    from ....replay import write_report
    from ....replay.auditing.notices import count_notices

    with progress_bar("Reporting") as progress:
        audit = write_report(
            ledger,
            out,
            start,
            end,
            household=household,
            trust=trust,
            checkpoint=checkpoint,
            plugins=plugins,
            jobs=jobs,
            progress=progress,
        )
    say(f"Wrote {out} ({out.stat().st_size / 1e3:,.0f} kB). Open it in a browser.")
    if audit.ok:
        for line in audit.unchecked:
            say(f"Not checked: {line}", "yellow")
        if audit.notices:
            return say(f"Audit passed, with {count_notices(audit.notices, audit.currency)}.", "yellow")
        return say("Audit passed: no findings.", "green")
    count = len(audit.findings)
    say(f"Audit FAILED with {count_text(count, 'finding')}; the page says so at its top.", "red")
    hint("audit", ledger)
    raise click.exceptions.Exit(1)


COMMANDS = [report]
