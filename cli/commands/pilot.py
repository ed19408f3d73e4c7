"""Commands that set a pilot up, look after it and settle its disputes."""

from pathlib import Path
from typing import Any

import click

from .. import live, options
from ..terminal import hint, print_json, print_table, progress_bar, say, warn

_folder = click.argument("folder", type=options.PATH)
_member = click.argument("member")
_evidence = click.option("--out", type=options.PATH, metavar="FILE", help="Where to save any evidence.")


def _public_keys(role: str, plural: str) -> Any:
    def read(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Path]:
        files = {name: Path(file) for name, _, file in (pair.partition("=") for pair in pairs) if file}
        if len(files) < len(pairs):
            raise click.BadParameter("give NAME=FILE, and each name once")
        return files

    about = f"The public key of {'an' if role[0] == 'a' else 'a'} {role} that made its own."
    return click.option(f"--{role}", plural, multiple=True, metavar="NAME=FILE", callback=read, help=about)


@click.group()
def pilot() -> None:
    """Set up a live pilot, look after it, and settle disputes."""


@pilot.command()
@click.argument("scenario", type=options.PATH)
@options.out("The pilot's folder.", "DIR")
@options.overrides
@click.option(
    "--origin", metavar="NAME", help="The ledger's unique name, such as example.org/street [random]."
)
@click.option(
    "--start", metavar="TIME", help="When the first slot is delivered, or `scenario` [trade from now]."
)
@click.option("--slots", type=int, default=0, metavar="N", help="Stop after N slots [never].")
@click.option(
    "--lead", "lead_slots", type=int, default=1, metavar="N", help="Trade N slots before delivery [1]."
)
@click.option("--credit", type=live.Amount(), help="Most that a household may spend in a slot [no limit].")
@_public_keys("household", "households")
@_public_keys("meter", "meters")
@_public_keys("auditor", "auditors")
@_public_keys("witness", "witnesses")
@click.option("--witnesses", "count", type=int, metavar="N", help="Without --witness, make N keys here [3].")
@click.option("--quorum", type=int, metavar="K", help="Cosignatures that make a slot final [a majority].")
@live.encrypt
def init(scenario: Path, out: Path, count: int | None, encrypt: bool, **settings: Any) -> None:
    """Make a pilot's keys, roster, trust file and ledger from a scenario."""
    from ...pilot import init

    if settings["witnesses"] and count is not None:
        raise click.UsageError("give either --witness or --witnesses")
    is_local = not settings["witnesses"]
    settings["witnesses"] = settings["witnesses"] or (3 if count is None else count)
    settings["credit"] = None if settings["credit"] is None else settings["credit"] / 10**6
    founded = init(scenario, out, passphrase=live.new_passphrase(encrypt), **settings)
    for warning in founded.warnings:
        warn(warning)
    say(f"Wrote {out}: the ledger {founded.origin}")
    say(f"  households  {founded.households:,}, listed in {out / 'roster.csv'}")
    say(f"  first slot  {founded.start}")
    say(f"  final at    {founded.quorum} of {len(founded.witnesses)} witnesses")
    say(f"Give everyone {out / 'trust.toml'}, and each member its key from {out / 'keys'}.")
    if is_local and founded.witnesses:
        say(
            "The witnesses' keys were made here, which suits a trial. Real ones make their own: see --witness."
        )
    hint("serve", out)


@pilot.command()
@click.option(
    "--out", type=options.PATH, default="pilot-demo", metavar="DIR", help="A new folder [pilot-demo]."
)
@click.option("--scenario", type=options.PATH, metavar="FILE", help="Instead of the built-in day.")
@options.overrides
@click.option(
    "--seconds", type=live.Positive(86_400), default=50, metavar="N", help="For all the slots [50]."
)
def demo(out: Path, scenario: Path | None, overrides: tuple[str, ...], seconds: float) -> None:
    """Run a sped-up day with an operator, three witnesses and households."""
    import signal

    from ...pilot import demo
    from ...replay.figures import kwh, money
    from .checking import print_report

    def ready(url: str) -> None:
        say(f"Trading for {seconds:g} s. Watch it at {url}/", err=True)

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the processes are stopped too
    with progress_bar("Trading") as progress:
        result = demo(
            out, scenario=scenario, overrides=overrides, seconds=seconds, ready=ready, progress=progress
        )
    print_report(result.audit, audited=True)
    settlement, bills = result.settlement, result.settlement.bills
    traded, saving = (
        kwh(sum(bill.bought_wh for bill in bills)),
        money(sum(bill.saving_micro for bill in bills)),
    )
    say(f"\n{len(bills)} households bought {traded} kWh locally, and saved {saving} {settlement.currency}.")
    say(f"{result.ledger} holds it all, with the witnesses' cosignatures.")
    if not result.audit.ok:
        raise click.exceptions.Exit(1)
    hint("settle", result.ledger, "--trust", result.trust)


@pilot.command()
@_folder
@live.url
@click.option(
    "--member", "members", multiple=True, metavar="NAME", help="Act as this member [all in FOLDER]."
)
@live.ca
def rehearse(folder: Path, url: str, members: tuple[str, ...], ca: Path | None) -> None:
    """Trade and meter as simulated members, with the keys in FOLDER."""
    from ...pilot.extra import needing_extra

    with needing_extra():
        from ...pilot.rehearsal import rehearse
    passphrase = live.passphrase_for(folder / "keys" / "operator.pem")
    rehearse(folder, url, members, passphrase=passphrase, ca=ca, stop=live.run_until_signalled())


@pilot.command()
@live.url
@live.ca
@options.as_json
def status(url: str, ca: Path | None, as_json: bool) -> None:
    """Show a pilot's open slot, and how far its witnesses are."""
    from ...pilot import Client

    with Client(url, ca=ca, patience_s=2) as client:
        market = client.market()
    if as_json:
        return print_json(market)
    say(f"{market.origin} at {market.now}: {market.state}, mechanism {market.mechanism}")
    say(f"Slot {market.slot or 0} is delivered from {market.slot_start}.")
    say(f"{market.size:,} events: {market.sealed_size:,} under a checkpoint, {market.final_size:,} final.")
    if market.witnesses:
        print_table(["witness", "cosigned"], [(each.name, f"{each.size:,}") for each in market.witnesses])


@pilot.command()
@live.connection
@_member
@click.option("--public-key", type=options.PATH, required=True, metavar="FILE", help="The new member's.")
@click.option("--role", type=click.Choice(["household", "meter", "auditor"]), default="household")
@click.option("--capacity-kw", type=live.Amount(), default="23", help="Of a household's connection [23].")
@click.option("--credit", type=live.Amount(), help="Most that it may spend in a slot [no limit].")
def join(
    member: str, public_key: Path, role: Any, capacity_kw: int, credit: int | None, **place: Any
) -> None:
    """Add a member, or give a revoked one a new key. For the operator."""
    from ...ledger.keyfiles import read_public_key

    capacity_w = capacity_kw // 1000 if role == "household" else 0
    with live.connect(**place) as client:
        answer = client.join(
            member, role, read_public_key(public_key), capacity_w=capacity_w, credit_micro=credit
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
    from ...ledger.keyfiles import read_private_key

    with live.connect(**place) as client:
        answer = client.rekey(read_private_key(new_key, live.passphrase_for(new_key)))
    say(f"{place['name']} has its new key from event {answer.seq}.")


@pilot.command()
@live.connection
@live.name
@click.argument("household")
@click.option(
    "--slot", type=click.IntRange(0), required=True, metavar="N", help="A slot that has been delivered."
)
@click.option("--import-wh", type=click.IntRange(0), default=0, metavar="WH", help="Energy drawn [0].")
@click.option("--export-wh", type=click.IntRange(0), default=0, metavar="WH", help="Energy fed in [0].")
@click.option(
    "--revision", type=click.IntRange(0), default=0, metavar="N", help="Higher for a correction [0]."
)
def reading(household: str, slot: int, import_wh: int, export_wh: int, revision: int, **place: Any) -> None:
    """Send one household's reading. For a meter agent."""
    with live.connect(**place) as client:
        answer = client.send_readings(slot, [(household, import_wh, export_wh)], revision)
    say(f"The reading is event {answer.seq}.")


@pilot.command()
@live.connection
@click.option("--name", metavar="NAME", help="The household [all, for the operator and auditors].")
@options.interval
@options.as_json
def bill(start: str | None, end: str | None, as_json: bool, **place: Any) -> None:
    """Fetch your bill from a running pilot."""
    from .billing import _print_bills

    with live.connect(**place) as client:
        settlement = client.bills(start, end)
    if as_json:
        return print_json(settlement)
    _print_bills(settlement, by_period=False)
    say(
        f"\n{settlement.slots - settlement.pending_slots:,} slots are final, {settlement.pending_slots:,} pending."
    )


@pilot.command()
@_folder
@click.argument("sources", nargs=-1, required=True)
@live.ca
def restore(folder: Path, sources: tuple[str, ...], ca: Path | None) -> None:
    """Get a lost ledger back from witnesses' URLs or copies.

    Name every witness that you can reach: the longest copy is taken.
    """
    from ...pilot import restore

    size = restore(folder, sources, passphrase=live.passphrase_for(folder / "keys" / "operator.pem"), ca=ca)
    say(f"Restored {folder / 'ledger.db'}: {size:,} events. Any that no witness had cosigned are lost.")
    hint("serve", folder)


def _expose(verdict: str, out: Path | None, trust: Path) -> None:
    say(f"Proved: {verdict}.", "red")
    if out:
        hint("pilot", "check-evidence", out, "--trust", trust)
    raise click.exceptions.Exit(1)


@pilot.command("check-receipt")
@click.argument("receipt", type=options.PATH)
@click.argument("source")
@live.trust
@_evidence
@live.ca
def check_receipt(receipt: Path, source: str, trust: Path, out: Path | None, ca: Path | None) -> None:
    """Show that an order stands where its receipt says, or prove that it does not.

    SOURCE is a ledger file, or the URL of the operator or a witness.
    """
    from ...pilot import check_receipt
    from ...replay.outside import read_trust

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


@pilot.command()
@click.argument("first", type=options.PATH)
@click.argument("second", type=options.PATH)
@live.trust
@_evidence
def compare(first: Path, second: Path, trust: Path, out: Path | None) -> None:
    """Check that two ledgers or checkpoints are of one history."""
    from ...pilot import compare

    if verdict := compare(first, second, trust, out=out):
        _expose(verdict, out, trust)
    say("They are of one history.", "green")


@pilot.command("check-evidence")
@click.argument("evidence", type=options.PATH)
@live.trust
@options.plugins
def check_evidence(evidence: Path, trust: Path, plugins: tuple[Path, ...]) -> None:
    """Check evidence of a fork, a broken receipt or a bad slot.

    The status is 1 if it proves the operator wrong, and 2 if it proves nothing.
    """
    from ...pilot import check_evidence

    _expose(check_evidence(evidence, trust, plugins=plugins), None, trust)


COMMANDS = [pilot]
