"""Commands that hold a pilot's operator to its word."""

from pathlib import Path

import click

from .... import live, options
from ....terminal import hint, say

HEADING = "For anyone who doubts the operator"

_evidence = click.option("--out", type=options.PATH, metavar="FILE", help="Where to save any evidence.")


def _expose(verdict: str, out: Path | None, trust: Path) -> None:
    say(f"Proved: {verdict}.", "red")
    if out:
        hint("pilot", "check-evidence", out, "--trust", trust)
    raise click.exceptions.Exit(1)


@click.command("check-receipt")
@click.argument("receipt", type=options.PATH)
@click.argument("source")
@live.trust
@_evidence
@live.ca
def check_receipt(receipt: Path, source: str, trust: Path, out: Path | None, ca: Path | None) -> None:
    """Check that the ledger has your order where its receipt says.

    SOURCE is a ledger file, or the URL of the operator or a witness.
    """
    from .....pilot import check_receipt
    from .....readers.trust_files import read_trust

    check = check_receipt(receipt, source, trust, out=out, ca=ca)
    if check.evidence:
        say(f"The order was {check.status}.", "red")
        _expose(check.evidence.check(read_trust(trust)), out, trust)
    elif check.status == "pending":
        say(
            f"Pending: no checkpoint there covers event {check.seq} yet. Ask again later, or a witness.",
            "yellow",
        )
    else:
        finality = "final" if check.final else "not final yet"
        say(f"Kept: it is event {check.seq}, under a checkpoint that is {finality}.", "green")


@click.command()
@click.argument("first", type=options.PATH)
@click.argument("second", type=options.PATH)
@live.trust
@_evidence
def compare(first: Path, second: Path, trust: Path, out: Path | None) -> None:
    """Check that two ledgers or checkpoints show the same history."""
    from .....pilot import compare

    if verdict := compare(first, second, trust, out=out):
        _expose(verdict, out, trust)
    say("They are of one history.", "green")


@click.command("check-evidence")
@click.argument("evidence", type=options.PATH)
@live.trust
@options.plugins
def check_evidence(evidence: Path, trust: Path, plugins: tuple[Path, ...]) -> None:
    """Check evidence of a fork, a broken receipt or a bad slot.

    The status is 1 if it proves the operator wrong, and 2 if it proves nothing.
    """
    from .....pilot import check_evidence

    _expose(check_evidence(evidence, trust, plugins=plugins), None, trust)


COMMANDS = [check_receipt, compare, check_evidence]
