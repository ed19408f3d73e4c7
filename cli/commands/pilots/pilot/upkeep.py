"""Commands that keep a pilot running for years: backups, restores and systemd units."""

from pathlib import Path

import click

from .... import live, options
from ....terminal import hint, say

HEADING = "For whoever looks after a server"

_ROLES = {"serve": "operator", "witness": "witness", "bridge": "bridge"}
_WITNESS_WAIT = "60"  # after a power cut the witnesses start too


@click.command()
@click.argument("folder", type=options.PATH)
@options.out("The copy, a new folder.", "DIR")
def backup(folder: Path, out: Path) -> None:
    """Copy a pilot's or a witness's folder, even while it runs."""
    from .....pilot import backup

    say(f"Wrote {out}: {backup(folder, out):,} events, checked against their checkpoint.")
    if (out / "keys").is_dir():
        say("It holds private keys. Never serve it while the witnesses are ahead; restore from them instead.")


@click.command()
@click.argument("folder", type=options.PATH)
@click.argument("sources", nargs=-1, required=True)
@live.ca
def restore(folder: Path, sources: tuple[str, ...], ca: Path | None) -> None:
    """Get a lost ledger back from the witnesses.

    Each source is a witness's URL, or a copy of its folder or ledger.
    Name every witness: the longest copy is taken, and one that is down is left out.
    """
    from .....pilot import restore

    with live.showing_warnings():
        size = restore(folder, sources, passphrase=live.operator_passphrase(folder), ca=ca)
    say(f"Restored {folder / 'ledger.db'}: {size:,} events. Any that no witness had cosigned are lost.")
    hint("serve", folder)


@click.command(context_settings={"ignore_unknown_options": True, "allow_interspersed_args": False})
@click.option(
    "--user", default="wattledger", metavar="NAME", help="The account that runs it. [default: wattledger]"
)
@click.option(
    "--writable", type=options.PATH, multiple=True, metavar="DIR", help="Another folder that it may write to."
)
@click.argument("command", type=click.Choice(list(_ROLES)))
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
@click.pass_context
def unit(
    ctx: click.Context, user: str, writable: tuple[Path, ...], command: str, arguments: tuple[str, ...]
) -> None:
    """Print a systemd unit that keeps serve, witness or bridge running.

    Give the command as you would run it from the current folder, as in
    `wattledger pilot unit serve street --port 8470`.
    """
    from .....pilot.upkeep.service_units import unit_text

    root = ctx.find_root()
    assert isinstance(root.command, click.Group)
    given = root.command.commands[command].make_context(command, list(arguments), root)
    words = [command, *arguments]
    if given.params.get("once") or given.params.get("speed"):
        raise click.UsageError("a service that keeps running takes neither --once nor --speed")
    if (
        command == "serve"
        and given.get_parameter_source("witness_wait_s") == click.core.ParameterSource.DEFAULT
    ):
        words += ["--witness-wait", _WITNESS_WAIT]
    folder = Path(given.params["config"]).parent if command == "bridge" else given.params["folder"]
    if command == "witness":
        folder.mkdir(0o700, parents=True, exist_ok=True)  # systemd opens only a folder that exists
    for each in (folder, *writable):
        if not each.is_dir():
            raise click.UsageError(f"there is no folder {each}")
    click.echo(unit_text(_ROLES[command], words, [folder, *writable], user), nl=False)


COMMANDS = [backup, restore, unit]
