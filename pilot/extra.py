"""The packages that only a pilot needs."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..ledger.errors import InputError

_PACKAGES = {"fastapi", "starlette", "uvicorn", "httpx", "httptools", "paho", "prometheus_client", "segno"}


@contextmanager
def needing_extra() -> Iterator[None]:
    """Turn the failed import of one of them into advice."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (package := (error.name or "").partition(".")[0]) not in _PACKAGES:
            raise
        raise InputError(
            f"this needs {package}, from the extra `pilot`; in the checkout, run: pip install '.[pilot]'"
        ) from None
