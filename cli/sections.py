"""A group of commands whose help lists them under headings."""

from collections.abc import Iterable
from functools import cached_property

import click


class SectionedGroup(click.Group):
    """Each command has the whole first sentence of its help beside it, where click would cut it short."""

    @cached_property
    def sections(self) -> dict[str, list[click.Command]]:
        return {}

    def add_section(self, heading: str, commands: Iterable[click.Command]) -> None:
        self.sections[heading] = list(commands)
        for command in self.sections[heading]:
            self.add_command(command)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for heading, commands in self.sections.items():
            rows = ((str(each.name).ljust(width), each.get_short_help_str(200)) for each in commands)
            with formatter.section(heading):
                formatter.write_dl(sorted(rows))
