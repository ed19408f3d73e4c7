"""`wattledger pilot`, with a file for each section of its help."""

import click

from ....sections import SectionedGroup
from . import disputes, households, members, operator, setting_up, upkeep


@click.group(cls=SectionedGroup)
def pilot() -> None:
    """Set up a live pilot, take part in it, and settle disputes.

    Start with `wattledger pilot demo`. `wattledger serve` runs a pilot, and URL in these commands is the
    address that it prints.
    """


for _section in (setting_up, operator, households, members, upkeep, disputes):
    pilot.add_section(_section.HEADING, _section.COMMANDS)

COMMANDS = [pilot]
