"""Arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

# The library names what is wrong with a path, in the same words for every caller.
PATH = click.Path(path_type=Path, readable=False)


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def pairs(given: tuple[str, ...], form: str) -> list[tuple[str, str]]:
    """The two sides of each value of an option that takes NAME=VALUE."""
    if bad := [each for each in given if "=" not in each]:
        raise click.BadParameter(f"{bad[0]!r} is not {form}")
    return [(name, value) for name, _, value in (each.partition("=") for each in given)]


def by_name(given: tuple[str, ...], form: str) -> dict[str, str]:
    values = {name: value for name, value in pairs(given, form) if value}
    if len(values) < len(given):
        raise click.BadParameter(f"give {form}, and each name once")
    return values


interval = together(
    click.option(
        "--from",
        "start",
        metavar="TIME",
        help="Start of the interval: an ISO time, in the ledger's time zone if it has no offset.",
    ),
    click.option("--to", "end", metavar="TIME", help="End of the interval, exclusive."),
)
ledger = click.argument("ledger", type=PATH)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
trust = click.option(
    "--trust",
    type=PATH,
    metavar="FILE",
    help="Check against this trust file, which you got from a source that you trust.",
)
checkpoint = click.option(
    "--checkpoint",
    type=PATH,
    metavar="FILE",
    help="Check that the ledger extends this checkpoint, which you got earlier.",
)
plugins = click.option(
    "--plugin",
    "plugins",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="Python file of a custom rule or mechanism, or installed:NAME.",
)
jobs = click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Processes to use. [default: all cores]"
)
cluster = click.option(
    "--cluster", metavar="ADDRESS", help="Dask scheduler to use instead of the local cores."
)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a scenario key, such as feeder.max_pu=1.06. VALUE is TOML or a bare word.",
)


def out(what: str, metavar: str = "FILE") -> Callable[[F], F]:
    return click.option("--out", type=PATH, required=True, metavar=metavar, help=f"{what} Never overwritten.")
