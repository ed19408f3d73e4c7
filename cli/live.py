"""What the pilot's commands share: their options, passphrases, and running until told to stop."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .options import PATH, together
from .terminal import say, warn

if TYPE_CHECKING:
    import threading

    from ..ledger.crypto.keys import PrivateKey
    from ..pilot import Client

PASSPHRASE = "WATTLEDGER_PASSPHRASE"

url = click.argument("url")
key = click.option("--key", type=PATH, required=True, metavar="FILE", help="Your private key, in PEM.")
name = click.option("--name", required=True, metavar="NAME", help="Your name on the roster.")
trust = click.option("--trust", type=PATH, required=True, metavar="FILE", help="The pilot's trust file.")
ca = click.option(
    "--ca", type=PATH, metavar="FILE", help="Certificates to trust for HTTPS. [default: the system's]"
)
encrypt = click.option(
    "--passphrase",
    "encrypt",
    is_flag=True,
    help=f"Encrypt private keys. The passphrase is read from {PASSPHRASE}, or else asked for.",
)


connection = together(
    url,
    key,
    click.option(
        "--trust",
        type=PATH,
        metavar="FILE",
        help="The pilot's trust file. Without it, the keys that the server names are believed.",
    ),
    ca,
)
listening = together(
    click.option(
        "--host", default="127.0.0.1", metavar="ADDRESS", help="Address to listen on. [default: 127.0.0.1]"
    ),
    click.option("--tls-cert", type=PATH, metavar="FILE", help="Serve HTTPS with this certificate chain."),
    click.option("--tls-key", type=PATH, metavar="FILE", help="The certificate's private key."),
)


class Amount(click.ParamType):
    """A decimal number, read exactly into millionths."""

    name = "amount"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        import re

        match = re.fullmatch(r"([-+]?)([0-9]{0,9})(?:\.([0-9]{1,6})0*)?", str(value).strip())
        if not match or not (match[2] or match[3]):
            self.fail(f"{value!r} is not an amount such as 0.18, with at most six decimals", param, ctx)
        return int(f"{match[1]}{match[2]}{(match[3] or '').ljust(6, '0')}")


class Positive(click.FloatRange):
    """Unlike its parent, it refuses "nan"."""

    def __init__(self, most: float) -> None:
        super().__init__(0, most, min_open=True)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        return number if number > 0 else self.fail(f"{value!r} is not a number", param, ctx)


def new_passphrase(wanted: bool) -> str | None:
    if not wanted:
        return None
    if not os.environ.get(PASSPHRASE) and not sys.stdin.isatty():
        raise click.UsageError(f"there is no terminal to ask for a passphrase; set {PASSPHRASE}")
    return os.environ.get(PASSPHRASE) or click.prompt(
        "Passphrase", hide_input=True, confirmation_prompt=True, err=True
    )


def passphrase_for(path: Path) -> str | None:
    """From the environment, or from the terminal if this key needs one. Never from the command line."""
    from ..ledger.crypto.keyfiles import is_encrypted

    if not os.environ.get(PASSPHRASE) and path.is_file() and is_encrypted(path) and sys.stdin.isatty():
        return click.prompt(f"Passphrase of {path}", hide_input=True, err=True)
    return os.environ.get(PASSPHRASE)


def operator_passphrase(folder: Path) -> str | None:
    """The one passphrase of all the keys in a pilot's folder."""
    from ..pilot.folder import Folder

    return passphrase_for(Folder(folder).operator_key)


def private_key(path: Path) -> "PrivateKey":
    from ..ledger.crypto.keyfiles import read_private_key

    return read_private_key(path, passphrase_for(path))


def connect(
    url: str, key: Path, trust: Path | None, ca: Path | None, name: str | None = None, **settings: Any
) -> "Client":
    from ..pilot import Client

    return Client(
        url, key, name, trust=trust, ca=ca, passphrase=passphrase_for(key), patience_s=5, **settings
    )


@contextmanager
def showing_warnings() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for each in caught:
        if each.category is UserWarning:
            warn(str(each.message))


def run_until_signalled() -> "threading.Event":
    """Show the library's log, and return an event that Ctrl-C or SIGTERM sets."""
    import logging
    import signal
    import threading

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(self.format(record), {"ERROR": "red", "WARNING": "yellow"}.get(record.levelname), err=True)

    logging.basicConfig(handlers=[Handler()], format="%(asctime)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S")
    logging.getLogger("wattledger").setLevel(logging.INFO)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, since the signal may come while this one holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
