"""Commands for a running pilot's members: the roster, readings and bills."""

from pathlib import Path
from typing import Any

import click

from ... import live, options
from ...terminal import print_json, say
from .pilot import pilot

_member = click.argument("member")


@pilot.command()
@live.connection
@_member
@click.option("--public-key", type=options.PATH, required=True, metavar="FILE", help="The new member's.")
@click.option(
    "--role",
    type=click.Choice(["household", "meter", "auditor"]),
    default="household",
    help="Its role [household].",
)
@click.option("--capacity-kw", type=live.Amount(), default="23", help="Of a household's connection [23].")
@click.option("--credit", type=live.Amount(), help="Most that it may spend in a slot [no limit].")
@click.option(
    "--load", "loads", multiple=True, metavar="NAME", help="A load that a meter agent signs for [all]."
)
def join(
    member: str,
    public_key: Path,
    role: Any,
    capacity_kw: int,
    credit: int | None,
    loads: tuple[str, ...],
    **place: Any,
) -> None:
    """Add a member, or give a revoked one a new key. For the operator."""
    from ....ledger.crypto.keyfiles import read_public_key

    capacity_w = capacity_kw // 1000 if role == "household" else 0
    with live.connect(**place) as client:
        answer = client.join(
            member, role, read_public_key(public_key), capacity_w=capacity_w, credit_micro=credit, loads=loads
        )
    say(f"{member} joined at event {answer.seq}.")


@pilot.command()
@live.connection
@_member
def leave(member: str, **place: Any) -> None:
    """Take a member off the roster. For the operator."""
    with live.connect(**place) as client:
        say(f"{member} left at event {client.leave(member).seq}.")


@pilot.command()
@live.connection
@_member
def revoke(member: str, **place: Any) -> None:
    """Revoke a member's key. For the operator."""
    with live.connect(**place) as client:
        say(f"The key of {member} was revoked at event {client.revoke(member).seq}.")


@pilot.command()
@live.connection
@live.name
@click.option("--new-key", type=options.PATH, required=True, metavar="FILE", help="Your new private key.")
def rekey(new_key: Path, **place: Any) -> None:
    """Replace your own key."""
    from ....ledger.crypto.keyfiles import read_private_key

    with live.connect(**place) as client:
        answer = client.rekey(read_private_key(new_key, live.passphrase_for(new_key)))
    say(f"{place['name']} has its new key from event {answer.seq}.")


@pilot.command()
@live.connection
@live.name
@click.argument("household")
@click.option("--slot", type=click.IntRange(0), metavar="N", help="A slot that has been delivered.")
@click.option(
    "--at", metavar="TIME", help="Or when it began: an ISO time, or 12:15 for the latest such slot."
)
@click.option("--import-wh", type=click.IntRange(0), default=0, metavar="WH", help="Energy drawn [0].")
@click.option("--export-wh", type=click.IntRange(0), default=0, metavar="WH", help="Energy fed in [0].")
@click.option(
    "--revision", type=click.IntRange(0), default=0, metavar="N", help="Higher for a correction [0]."
)
def reading(
    household: str,
    slot: int | None,
    at: str | None,
    import_wh: int,
    export_wh: int,
    revision: int,
    **place: Any,
) -> None:
    """Send one household's reading. For a meter agent."""
    from ....pilot.client.slot_by_time import slot_starting

    if (slot is None) == (at is None):
        raise click.UsageError("give either --slot or --at")
    with live.connect(**place) as client:
        slot = (
            slot_starting(client.terms().calendar, client.market().delivered_slots, at or "")
            if slot is None
            else slot
        )
        answer = client.send_readings(slot, [(household, import_wh, export_wh)], revision)
    say(f"The reading is event {answer.seq}." + f" It is for slot {slot}." * (at is not None))


@pilot.command()
@live.connection
@click.option("--name", metavar="NAME", help="The household [all, for the operator and auditors].")
@options.interval
@options.as_json
def bill(start: str | None, end: str | None, as_json: bool, **place: Any) -> None:
    """Fetch your bill from a running pilot."""
    from ..auditing.billing import print_bills

    with live.connect(**place) as client:
        settlement = client.bills(start, end)
    if as_json:
        return print_json(settlement)
    print_bills(settlement, by_period=False)
    say(
        f"\n{settlement.slots - settlement.pending_slots:,} slots are final, {settlement.pending_slots:,} pending."
    )


COMMANDS = []
