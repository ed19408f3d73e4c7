"""Commands that make and show keys."""

import os
from pathlib import Path

import click

from ... import live, options
from ...terminal import hint, print_json, say, warn


@click.group()
def keys() -> None:
    """Make and show Ed25519 keys, in standard PEM."""


@keys.command()
@click.argument("file", type=options.PATH)
@live.encrypt
def new(file: Path, encrypt: bool) -> None:
    """Make a private key in FILE, and its public half beside it.

    Only its owner can read FILE. The public half, in a file that ends in .pub.pem, is the one to hand over.
    """
    from ....ledger.crypto.keyfiles import new_private_key, public_pem
    from ....ledger.crypto.keys import public_key
    from ....ledger.files import new_file, refuse_existing

    refuse_existing(file)
    refuse_existing(public := file.with_name(f"{file.name.removesuffix('.pem')}.pub.pem"))
    key = new_private_key(file, live.new_passphrase(encrypt))
    with new_file(public) as draft:
        draft.write_text(public_pem(public_key(key)), "ascii")
    say(f"Wrote {file}, which stays with you, and {public}, which you hand over.")
    hint("keys", "show", public)


@keys.command()
@click.argument("file", type=options.PATH)
@click.option(
    "--witness", metavar="NAME", help="Print it as a trust file lists it for the witness of this name."
)
@options.as_json
def show(file: Path, witness: str | None, as_json: bool) -> None:
    """Print the public half of a private or public key."""
    from ....ledger.crypto.keyfiles import is_private, public_pem, read_public_key
    from ....ledger.crypto.keys import public_key
    from ....ledger.crypto.notes import COSIGNER, VerifierKey, to_base64

    if is_private(file):
        public = public_key(live.private_key(file))
        if os.name == "posix" and file.stat().st_mode & 0o077:
            warn(f"others can read {file}; run: chmod 600 {file}")
    else:
        public = read_public_key(file)
    forms = {"base64": to_base64(public), "pem": public_pem(public)}
    if witness is not None and (file.name == "growth.pem" or witness.endswith("/growth")):
        raise click.UsageError(
            "that key checks only growth, and belongs in no trust file; give the audit key"
        )
    if witness is not None:
        forms["witness"] = str(VerifierKey.parse(str(VerifierKey(witness, public, COSIGNER))))
    if as_json:
        return print_json(forms)
    say(forms.get("witness", forms["pem"]).rstrip())


COMMANDS = [keys]
