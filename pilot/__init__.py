"""A live pilot: the operator's service, its client, the witnesses and the evidence they keep."""

import importlib
from typing import TYPE_CHECKING, Any

from .extra import needing_extra

if TYPE_CHECKING:
    from .client import Client
    from .demonstration import demo
    from .disputes import check_evidence, check_receipt, compare
    from .founding import init
    from .refusals import Refusal, Unreachable
    from .restoring import restore
    from .web.operating import serve
    from .witnessing import witness

__all__ = [
    "Client",
    "Refusal",
    "Unreachable",
    "check_evidence",
    "check_receipt",
    "compare",
    "demo",
    "init",
    "restore",
    "serve",
    "witness",
]

_MODULES = {
    "Client": "client",
    "Refusal": "refusals",
    "Unreachable": "refusals",
    "check_evidence": "disputes",
    "check_receipt": "disputes",
    "compare": "disputes",
    "demo": "demonstration",
    "init": "founding",
    "restore": "restoring",
    "serve": "web.operating",
    "witness": "witnessing",
}


def __getattr__(name: str) -> Any:
    # A trader's client should wait for neither numpy nor the web server.
    if name not in _MODULES:
        raise AttributeError(name)
    with needing_extra():
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
