"""A live pilot: the operator's service, its client, the witnesses and the evidence they keep."""

import lazy_loader

from .extra import needing_extra

# The public names are in __init__.pyi. A trader's client should wait for neither numpy nor the web server.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    with needing_extra():
        return _load(name)
