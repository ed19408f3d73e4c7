"""`wattledger meters`: read meter files, and say how they were read."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...terminal import print_json, print_table, say, warn

if TYPE_CHECKING:
    from ....readers.meters import Meter, MeterData


def _choice(*choices: str) -> click.Choice:
    return click.Choice(choices, case_sensitive=False)


def _columns(
    context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for pair in pairs:
        name, equals, heading = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} is not NAME=HEADING, as in import=Bezug")
        columns.setdefault(name.strip().lower(), []).append(heading.strip())
    return columns


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--timezone", metavar="ZONE", help="Zone of times without an offset: Europe/Rome, +10:00.")
@click.option("--unit", type=_choice("Wh", "kWh", "MWh", "W", "kW", "MW"), help="The unit of the values.")
@click.option("--stamps", type=_choice("start", "end"), help="Which end of its interval a time marks.")
@click.option("--values", type=_choice("interval", "cumulative"), help="Amounts, or a register's totals.")
@click.option(
    "--interval-minutes", type=int, metavar="N", help="Interval length, if the times do not show it."
)
@click.option("--date-order", type=_choice("dmy", "mdy", "ymd"), help="How to read 01/02/24.")
@click.option("--decimal", type=_choice(".", ","), help="The decimal mark.")
@click.option("--duplicates", type=_choice("first", "last", "sum"), help="For different values at one time.")
@click.option("--encoding", metavar="NAME", help="Code page of a file that is not Unicode: cp1250.")
@click.option("--sheet", metavar="NAME", help="The worksheet to read.")
@click.option(
    "--column",
    "columns",
    metavar="NAME=HEADING",
    multiple=True,
    callback=_columns,
    help="Read a column as time, clock, end, meter, channel or unit; or a column or a channel's label as "
    "import, export, load, pv, net or ignore; or a column as one of several meters (meters=* for all). "
    "Repeatable.",
)
@click.option("--connection-kw", type=float, metavar="KW", help="Warn of power beyond this [70].")
@click.option("--known-exports", metavar="FILE", help="A TOML file that describes further exports.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def meters(files: tuple[Path, ...], as_json: bool, **options: Any) -> None:
    """Read meter data, and show its totals and how it was read.

    FILE is a CSV, xlsx or xls table, a NEM12 file, Green Button XML, or a folder or zip archive of these.
    Where a file leaves open what changes the result, the command stops and proposes the options to give.
    """
    from ....readers.meters import MeterOptions, read_meters

    data = read_meters(files, MeterOptions(**options))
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
