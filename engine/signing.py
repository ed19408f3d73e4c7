"""Signs the simulated traders' orders on a second core, while the market goes on.

No rule depends on a signature's bytes, and Ed25519 is deterministic, so the ledger comes out the same.
"""

import multiprocessing
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection

from msgspec.structs import force_setattr

from ..ledger.events import Order
from ..ledger.keys import PrivateKey

_ORDERS_A_MESSAGE = 16


class Signer:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._unsigned: list[Order] = []
        self._requests: list[tuple[bytes, bytes]] = []

    def request(self, order: Order, secret: bytes, statement: bytes) -> None:
        self._unsigned.append(order)
        self._requests.append((secret, statement))
        if len(self._requests) >= _ORDERS_A_MESSAGE:
            self._send()

    def _send(self) -> None:
        if self._requests:
            with suppress(ConnectionError):  # `collect` reports it
                self._connection.send(self._requests)
            self._requests = []

    def collect(self) -> None:
        """Put the signatures into their orders. It must come before the log hashes them."""
        if not self._unsigned:
            return
        self._send()
        try:
            self._connection.send(None)
            signatures = self._connection.recv()
        except (EOFError, ConnectionError):
            raise ChildProcessError("the process that signs the orders was killed; use --resume") from None
        for order, signature in zip(self._unsigned, signatures, strict=True):
            force_setattr(order, "sig", signature)
        self._unsigned.clear()


def _serve(connection: Connection, parents_end: Connection) -> None:
    """It answers only when asked, so neither side can block the other, and ends when its parent does."""
    parents_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    key, signatures = cache(PrivateKey.from_private_bytes), []
    with suppress(EOFError, ConnectionError):
        while True:
            if requests := connection.recv():
                signatures += [key(secret).sign(statement) for secret, statement in requests]
            else:
                connection.send(signatures)
                signatures = []


@contextmanager
def forked_signer() -> Iterator[Signer]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    process.start()
    theirs.close()
    try:
        yield Signer(ours)  # pyright: ignore[reportArgumentType]
    finally:
        ours.close()
        process.join()
