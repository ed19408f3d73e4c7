"""The command that checks a mechanism of your own."""

import click

from ... import options
from ...terminal import print_json, say


@click.command("check-mechanism")
@click.argument("plugin")
@click.option("--name", metavar="NAME", help="Which of the file's mechanisms, if it has several.")
@click.option(
    "--seed",
    type=click.IntRange(0, 2**32),
    default=1,
    metavar="N",
    help="Seed of the generated streets that it is tried on. [default: 1]",
)
@options.as_json
def check_mechanism(plugin: str, name: str | None, seed: int, as_json: bool) -> None:
    """Check a plugin's mechanism for determinism, balance, safety and gaming.

    PLUGIN is a Python file, or installed:NAME. It runs with your rights.
    """
    from ....studies.conformance.checks import CHECKS, check_mechanism

    result = check_mechanism(plugin, name, seed=seed)
    if as_json:
        print_json(result)
    else:
        say(f"Mechanism {result.mechanism}, digest {result.digest}")
        for check in CHECKS:
            if check in result.failures:
                say(f"  {check:<12} FAILED: {result.failures[check]}", "red")
            else:
                say(f"  {check:<12} {'passed' if check in result.passed else 'not checked'}")
    if not result.ok:
        raise click.exceptions.Exit(1)


COMMANDS = [check_mechanism]
