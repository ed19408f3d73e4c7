"""`wattledger study`, with a file for each study."""

import click

from ....sections import SectionedGroup
from . import curtailment, dnut, net, zoning


@click.group(cls=SectionedGroup)
def study() -> None:
    """Repeat the experiment of a published paper.

    Each study leaves results.csv and report.html in a folder.
    """


study.add_section("Studies", [curtailment.curtailment, dnut.dnut, net.net, zoning.zoning])

COMMANDS = [study]
