"""Runs a witness: looks at the operator and at the other witnesses, again and again."""

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing

from ...ledger.arguments import ordinary_values
from ...ledger.crypto.keyfiles import Passphrase, read_private_key
from ...ledger.errors import IntegrityError
from ...ledger.files import FilePath
from ..client.client import Client
from ..errors import RequestRejected, Unreachable
from ..messages import Health
from ..web.hosting import Listener
from .node import Witness
from .service import serving

log = logging.getLogger(__name__)


@ordinary_values
def witness(
    url: str,
    folder: FilePath,
    key: FilePath,
    trust: FilePath,
    *,
    peers: Iterable[str] = (),
    host: str = "127.0.0.1",
    port: int | None = None,
    tls_cert: FilePath | None = None,
    tls_key: FilePath | None = None,
    logs: Iterable[str] = (),
    ca: FilePath | None = None,
    every_s: float = 2.0,
    once: bool = False,
    passphrase: Passphrase = None,
    plugins: Iterable[FilePath] = (),
    ready: Callable[[str | None], None] | None = None,
    stop: threading.Event | None = None,
) -> Health:
    """Witness the operator at `url` until `stop` is set, or with `once` until it has caught up.

    `peers` are other witnesses, whose checkpoints it compares with its own. With a `port` it serves its copy,
    and answers add-checkpoint for this ledger and for the `logs` with these verifier keys. It raises
    IntegrityError if it has refused; one that serves goes on serving until it is stopped.
    """
    stop, signing_key = stop or threading.Event(), read_private_key(key, passphrase)
    with ExitStack() as stack:
        node = stack.enter_context(closing(Witness(folder, signing_key, trust, plugins)))
        options = {"trust": node.trust, "ca": ca, "patience_s": 2 if once else 0}
        operator = stack.enter_context(Client(url, signing_key, **options))
        others = [stack.enter_context(Client(peer, timeout_s=2, **options)) for peer in peers]
        own_url = None
        if port is not None:
            listener = stack.enter_context(closing(Listener(host, port, tls_cert, tls_key, None, passphrase)))
            own_url = stack.enter_context(serving(node, listener, logs, passphrase))
        if ready:
            ready(own_url)
        watch = _Watch(node, operator, others)
        while not stop.is_set():
            is_level = watch.look(patient=not once)
            if (once and is_level) or (node.refusal and port is None):
                break
            stop.wait(every_s if is_level else 0)
        if node.refusal:
            raise IntegrityError(f"{node.name} refuses to cosign: {node.refusal}")
        return node.health()


class _Watch:
    """Outlasts servers that are down or talk nonsense, and says so once for each spell."""

    def __init__(self, node: Witness, operator: Client, peers: list[Client]) -> None:
        self._node, self._operator, self._peers = node, operator, peers
        self._troubles: dict[str, str] = {}

    def look(self, *, patient: bool) -> bool:
        node, operator = self._node, self._operator
        for peer in self._peers:
            self._try(peer, lambda peer=peer: node.compare_with(peer.checkpoint()))
        if not patient:
            return self._follow()
        is_level = self._try(operator, self._follow) is not False
        trouble = self._troubles.get(operator.url)
        node.trouble = trouble and f"it cannot follow the operator: {trouble}"
        return is_level

    def _follow(self) -> bool:
        node, operator = self._node, self._operator
        node.report(operator)
        is_level = node.follow(operator)
        if is_level and not node.refusal:
            node.keep_forecasts(operator)
        return is_level

    def _try(self, server: Client, step: Callable[[], bool | None]) -> bool | None:
        try:
            result = step()
        except (Unreachable, RequestRejected, IntegrityError) as error:
            if self._troubles.get(server.url) != str(error):
                log.warning("Waiting for %s: %s", server.url, error)
            self._troubles[server.url] = str(error)
            return None
        self._troubles.pop(server.url, None)
        return result
