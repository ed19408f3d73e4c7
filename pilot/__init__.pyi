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
