"""What a witness serves: its audited copy, and the standard add-checkpoint request."""

import logging
from collections.abc import Iterable
from contextlib import AbstractContextManager

from fastapi import Request, Response
from prometheus_client import Gauge

from ...ledger.crypto.keyfiles import Passphrase, new_private_key, read_private_key
from ...ledger.crypto.keys import public_key
from ...ledger.crypto.notes import SIGNER, VerifierKey
from ...ledger.crypto.trust import GROWTH_SUFFIX
from ...ledger.errors import InputError
from ..messages import Health
from ..records.waiting_forecasts import WaitingForecasts, read_copy
from ..web.api import TEXT, Api, Lane, json, text, text_of
from ..web.hosting import Listener, hosted
from ..web.request_limits import Rates
from ..web.routes.query_values import Count
from ..web.routes.records import Records, health_response
from .add_checkpoint import GrowthWitness
from .node import Witness

_ABOUT = "A witness serves only what it has audited and cosigned."

log = logging.getLogger(__name__)


def _growth_witness(node: Witness, logs: Iterable[str], passphrase: Passphrase) -> GrowthWitness:
    """It has a key of its own, so that its word on growth cannot pass for an audit."""
    keys = [node.trust.operator, *map(VerifierKey.parse, logs)]
    if any(key.algorithm != SIGNER for key in keys):
        raise InputError("--log takes a log's own verifier key (type 1), not a witness's")
    path = node.folder / "growth.pem"
    key = read_private_key(path, passphrase) if path.exists() else new_private_key(path, passphrase)
    if key.public_key() == node.key.public_key():
        raise InputError(f"{path} must not be the key that cosigns audits; remove it to have another made")
    if any(public_key(key) == each.public for each in node.trust.auditing_witnesses):
        # A cosignature does not cover its name, so one on growth could be passed off as that witness's audit.
        log.warning(
            "The trust file counts %s as a witness, so add-checkpoint does not serve this pilot.", path
        )
        keys = [each for each in keys if each.name != node.trust.origin]
    return GrowthWitness(node.folder / "growth.db", node.name + GROWTH_SUFFIX, key, keys)


def serving(
    node: Witness, listener: Listener, logs: Iterable[str] = (), passphrase: Passphrase = None
) -> AbstractContextManager[str]:
    """Serve from a thread, and yield the URL."""
    api, lane = Api("A witness's API", _ABOUT, Rates()), Lane()
    growth = _growth_witness(node, logs, passphrase)
    (records := Records(api, node.archive, node.members)).add_routes()
    Gauge("wattledger_cosigned_events", "Audited.", registry=api.registry).set_function(
        lambda: node.cosigned_size
    )
    Gauge("wattledger_refusing", "1 after a fault.", registry=api.registry).set_function(
        lambda: bool(node.refusal)
    )

    @api.route("POST", "/add-checkpoint", "signed body", takes=TEXT, gives=TEXT)
    async def add_checkpoint(request: Request) -> Response:
        """Cosign a log's growth, with the requests and statuses of c2sp.org/tlog-witness"""
        body = text_of(request)
        answer = await lane.run(lambda: growth.add_checkpoint(body))
        kind = answer.media_type + "; charset=utf-8" * (answer.media_type == TEXT)
        return Response(answer.body, answer.status, {"Content-Type": kind})

    @api.route("GET", "/growth-key", "anyone", gives=TEXT)
    async def growth_key() -> Response:
        """The verifier key for the cosignatures of add-checkpoint"""
        return text(f"{growth.verifier_key}\n")

    @api.route("GET", "/waiting-forecasts", "auditors", gives=WaitingForecasts)
    async def waiting_forecasts(request: Request, slot: Count = 0) -> Response:
        """Its copy of the forecasts that waited at the operator, from `slot` on"""
        records.caller(request).check_reads(None)
        copy = await lane.run(lambda: read_copy(node.folder))
        return json(WaitingForecasts(copy.digest, [each for each in copy.forecasts if each.slot >= slot]))

    @api.route("GET", "/health", "anyone", gives=Health)
    async def health(strict: bool = False) -> Response:
        """Status 503 once it has refused, and with `strict` also while it cannot follow the operator"""
        return health_response(await lane.run(node.health), strict)

    return hosted(api.finish(), listener)
