"""The `study` group. Other modules add their studies to it."""

import click


@click.group()
def study() -> None:
    """Run a paper's experiment, leaving results.csv and report.html in a folder."""


COMMANDS = [study]
