"""The command that announces a pilot's new terms, or shows those that are announced."""

from pathlib import Path
from typing import Any

import click

from ... import live, options
from ...terminal import print_json, say
from .pilot import pilot


def _homes(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    homes = {name: load for name, _, load in (pair.partition("=") for pair in pairs) if load}
    if len(homes) < len(pairs):
        raise click.BadParameter("give NAME=LOAD, such as home007=home006, and each name once")
    return homes


@pilot.command()
@live.connection
@options.overrides
@click.option("--prices", metavar="FILE", help="Further dated prices, given as tariff.prices is.")
@click.option("--feeder", type=options.PATH, metavar="FILE", help="Another feeder, with all the old loads.")
@click.option(
    "--add-home",
    "homes",
    multiple=True,
    metavar="NAME=LOAD",
    callback=_homes,
    help="Connect a new home at the bus and phases of LOAD.",
)
@click.option("--from", "start", metavar="TIME", help="When they apply [in a day; prices and homes at once].")
@click.option("--urgent", is_flag=True, help="Allow less than a day's notice, or a tenfold price.")
@click.option("--withdraw", is_flag=True, help="Withdraw the announced terms that would apply last.")
@options.as_json
def terms(
    url: str, key: Path, trust: Path | None, ca: Path | None, withdraw: bool, as_json: bool, **change: Any
) -> None:
    """Announce new terms, for the operator. With no change, show what is announced, for any member."""
    if withdraw and any(change.values()):
        raise click.UsageError("--withdraw goes with no change")
    if (change["prices"] or "").lstrip()[:1] in ("{", "["):
        from ....engine.scenario.overrides import as_pairs

        ((_, change["prices"]),) = as_pairs(f"tariff.prices={change['prices']}")
    with live.connect(url, key, trust, ca) as client, live.showing_warnings():
        if withdraw:
            timetable = client.withdraw_terms()
        else:
            timetable = client.announce_terms(**change) if any(change.values()) else client.terms()
    if as_json:
        return print_json(timetable)
    for each in timetable.announced:
        say(f"From {each.start}, as announced in event {each.seq}: {each.changes}.")
    if not timetable.announced:
        say("No new terms are announced.")


COMMANDS = []
