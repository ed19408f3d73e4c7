"""A live pilot: the operator's service, its client, the witnesses and the evidence they keep."""

import importlib
from typing import TYPE_CHECKING, Any

from .extra import needing_extra

if TYPE_CHECKING:
    from .bridge.loop import run_bridge
    from .client.client import Client
    from .client.disputes import check_evidence, check_receipt, compare
    from .errors import Refusal, RequestRejected, Unreachable
    from .operator.founding import init
    from .operator.restoring import restore
    from .rehearsal.demonstration import demo
    from .upkeep.backups import backup
    from .web.operator_service import serve
    from .witnessing.loop import witness

__all__ = [
    "Client",
    "Refusal",
    "RequestRejected",
    "Unreachable",
    "backup",
    "check_evidence",
    "check_receipt",
    "compare",
    "demo",
    "init",
    "restore",
    "run_bridge",
    "serve",
    "witness",
]

_MODULES = {
    "Client": "client.client",
    "Refusal": "errors",
    "RequestRejected": "errors",
    "Unreachable": "errors",
    "backup": "upkeep.backups",
    "check_evidence": "client.disputes",
    "check_receipt": "client.disputes",
    "compare": "client.disputes",
    "demo": "rehearsal.demonstration",
    "init": "operator.founding",
    "restore": "operator.restoring",
    "run_bridge": "bridge.loop",
    "serve": "web.operator_service",
    "witness": "witnessing.loop",
}


def __getattr__(name: str) -> Any:
    # A trader's client should wait for neither numpy nor the web server.
    if name not in _MODULES:
        raise AttributeError(name)
    with needing_extra():
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
