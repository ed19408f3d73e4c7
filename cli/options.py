"""Arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

# The library names what is wrong with a path, in the same words for every caller.
PATH = click.Path(path_type=Path, readable=False)

ledger = click.argument("ledger", type=PATH)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
trust = click.option(
    "--trust", type=PATH, metavar="FILE", help="Trust file that you got apart from the ledger."
)
checkpoint = click.option(
    "--checkpoint", type=PATH, metavar="FILE", help="Checkpoint that you saved or were given earlier."
)
plugins = click.option(
    "--plugin",
    "plugins",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="Python file of a custom rule or mechanism, or installed:NAME.",
)
jobs = click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Processes to use [all cores].")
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


def interval(command: F) -> F:
    end = click.option("--to", "end", metavar="TIME", help="End of the interval, exclusive.")
    start = click.option(
        "--from", "start", metavar="TIME", help="ISO time; in the ledger's time zone if it has no offset."
    )
    return start(end(command))
