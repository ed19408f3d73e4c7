"""`wattledger meters`: read meter files, and say how they were read."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ... import options
from ...meter_options import meter_options
from ...terminal import print_json, print_table, say, warn

if TYPE_CHECKING:
    from ....readers.meters import Meter, MeterData


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@meter_options
@options.as_json
def meters(files: tuple[Path, ...], as_json: bool, **reading: Any) -> None:
    """Read meter data, and show its totals and how it was read.

    FILE is a CSV, xlsx or xls table, a NEM12 file, Green Button XML, or a folder or zip archive of these.
    If a file can be read in ways that give different totals, the command stops and proposes the
    options to give.
    """
    from ....readers.meters import MeterOptions, read_meters

    data = read_meters(files, MeterOptions(**reading))
    for warning in data.warnings:
        warn(warning)
    if as_json:
        accounts = [{"path": str(a.path), "notes": a.notes, "warnings": a.warnings} for a in data.accounts]
        print_json({"meters": list(map(_summary, data.meters)), "warnings": data.warnings, "files": accounts})
    else:
        _print_accounts(data)
        _print_totals(data)


def _summary(meter: "Meter") -> dict[str, Any]:
    from datetime import UTC, datetime

    start, end = (datetime.fromtimestamp(time_s, UTC) for time_s in (meter.start_s, meter.end_s))
    totals = {"intervals": meter.intervals, "import_wh": meter.import_wh, "export_wh": meter.export_wh}
    return {"id": meter.id, **totals, "start": start, "end": end, "gaps": len(meter.gaps())}


def _print_accounts(data: "MeterData") -> None:
    """Print once what holds for all the files, and then what is particular to each."""
    accounts = [account for account in data.accounts if account.notes]
    shared = [note for note in accounts[0].notes if all(note in account.notes for account in accounts)]
    say(str(accounts[0].path) if len(accounts) == 1 else f"All {len(accounts)} files", "cyan")
    for note in shared:
        say(f"  {note}")
    for account in accounts:
        if own := [note for note in account.notes if note not in shared]:
            say(str(account.path), "cyan")
            for note in own:
                say(f"  {note}")
    say()


def _print_totals(data: "MeterData") -> None:
    rows = [
        [
            meter["id"].replace("\n", " "),
            *(f"{meter[key]:%Y-%m-%d %H:%M}" for key in ("start", "end")),
            *(meter[key] for key in ("intervals", "gaps", "import_wh", "export_wh")),
        ]
        for meter in map(_summary, data.meters)
    ]
    if len(rows) > 1:
        rows.append([f"{len(rows):,} meters", "", "", *(sum(row[at] for row in rows) for at in range(3, 7))])
    print_table(
        ["meter", "from\nUTC", "to\nUTC", "intervals", "gaps", "import\nkWh", "export\nkWh"],
        [[*row[:3], f"{row[3]:,}", f"{row[4]:,}", *(f"{wh / 1000:,.3f}" for wh in row[5:])] for row in rows],
    )


COMMANDS = [meters]
