"""Commands that try a pilot out and set one up."""

from pathlib import Path
from typing import Any

import click

from .... import live, options
from ....audit_summary import print_report
from ....terminal import hint, progress_bar, say, warn

HEADING = "To try a pilot and set one up"


@click.command()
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

    from .....pilot import demo
    from .....writers.figures import kwh, money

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


def _public_keys(role: str, plural: str) -> Any:
    def read(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Path]:
        files = {name: Path(file) for name, _, file in (pair.partition("=") for pair in pairs) if file}
        if len(files) < len(pairs):
            raise click.BadParameter("give NAME=FILE, and each name once")
        return files

    about = f"The public key of {'an' if role[0] == 'a' else 'a'} {role} that made its own."
    return click.option(f"--{role}", plural, multiple=True, metavar="NAME=FILE", callback=read, help=about)


@click.command()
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
    from .....pilot import init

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


@click.command()
@click.argument("folder", type=options.PATH)
@live.url
@click.option(
    "--member", "members", multiple=True, metavar="NAME", help="Act as this member [all in FOLDER]."
)
@live.ca
def rehearse(folder: Path, url: str, members: tuple[str, ...], ca: Path | None) -> None:
    """Trade and meter as simulated members, with the keys in FOLDER."""
    from .....pilot.extra import needing_extra

    with needing_extra():
        from .....pilot.rehearsal.members import rehearse
    passphrase = live.passphrase_for(folder / "keys" / "operator.pem")
    rehearse(folder, url, members, passphrase=passphrase, ca=ca, stop=live.run_until_signalled())


COMMANDS = [demo, init, rehearse]
