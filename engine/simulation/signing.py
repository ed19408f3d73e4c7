"""Signs the simulated traders' orders a slot at a time, on a second core if there is one.

No rule depends on a signature's bytes, and Ed25519 is deterministic. So the market can go on with the next slot
meanwhile, and the ledger comes out the same.
"""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection

from msgspec.structs import force_setattr

from ...ledger.crypto.keys import PrivateKey
from ...ledger.crypto.sodium import signature_by
from ...ledger.events import Event, Order
from ...ledger.events.codec import digest_of
from ...ledger.store.writer import Batch

Request = tuple[bytes, bytes]  # a private key and a statement
# Starts on some requests, and returns a function that waits for their signatures. One lot at a time.
Signer = Callable[[list[Request]], Callable[[], list[bytes]]]


class Spool(Batch):
    """Stands in for the log during one slot, and keeps what is done to it until the orders are signed."""

    def __init__(self, log: Batch) -> None:
        self.genesis, self.size, self.sealed_size = log.genesis, log.size, log.sealed_size
        self.events: list[Event] = []
        self.orders: list[Order] = []
        self.requests: list[Request] = []
        self._steps: list[tuple[Callable[..., object], tuple[object, ...]]] = []

    def attach(self, content: bytes) -> str:
        self._steps.append((Batch.attach, (content,)))
        return digest_of(content)

    def append(self, events: Sequence[Event]) -> int:
        self._steps.append((Batch.append, (events,)))
        self.events += events
        self.size += len(events)
        return self.size - len(events)

    def sign(self, operator: PrivateKey, validator: PrivateKey) -> None:
        self._steps.append((Batch.sign, (operator, validator)))
        self.sealed_size = self.size

    def fill_in(self, signatures: list[bytes]) -> None:
        for order, signature in zip(self.orders, signatures, strict=True):
            force_setattr(order, "sig", signature)

    def unwind(self, log: Batch) -> None:
        for step, arguments in self._steps:
            step(log, *arguments)


def _sign_all(requests: list[Request]) -> list[bytes]:
    return [signature_by(secret, statement) for secret, statement in requests]


def _serve(connection: Connection, parents_end: Connection) -> None:
    """It ends when its parent does."""
    parents_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(_sign_all(connection.recv()))


@contextmanager
def order_signer(*, forked: bool) -> Iterator[Signer]:
    if not forked:
        yield lambda requests: partial(_sign_all, requests)
        return
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    process.start()
    theirs.close()

    def receive(requests: list[Request]) -> list[bytes]:
        try:
            return ours.recv()
        except (EOFError, ConnectionError):  # it was killed, which costs only time
            return _sign_all(requests)

    def start(requests: list[Request]) -> Callable[[], list[bytes]]:
        with suppress(ConnectionError):
            ours.send(requests)
        return partial(receive, requests)

    try:
        yield start
    finally:
        ours.close()
        process.join()
