"""Runs tasks on a Dask cluster, whose scheduler gives a lost worker's tasks to another."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from ..ledger.errors import InputError

CONNECT_S = 10
WORKERS_S = 60


def _run(packed: bytes) -> Any:
    function, task = pickle.loads(packed)
    return function(task)


@contextmanager
def cluster_pool(address: str) -> Iterator[tuple[Callable[..., Any], int]]:
    """Yield a function that submits a task, and the number of tasks that the cluster runs at once."""
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
    except ImportError:
        raise InputError('--cluster needs Dask; in the checkout, run: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def submit(function: Callable[[Any], Any], task: object) -> Any:
        # As bytes, so that Dask does not look inside the task for tasks of its own.
        return client.submit(_run, pickle.dumps((function, task)), pure=False)

    with client:
        try:
            client.wait_for_workers(1, timeout=WORKERS_S)
        except TimeoutError:
            raise InputError(f"the cluster at {address} has had no worker for {WORKERS_S} s") from None
        _check_versions(client)
        try:
            yield submit, sum(client.nthreads().values())  # pyright: ignore[reportAttributeAccessIssue]
        except (KilledWorker, FutureCancelledError) as error:
            raise InputError(f"the cluster at {address} failed: {error}") from None


def _check_versions(client: Any) -> None:
    """Identical results need identical rules."""
    try:
        others = set(client.run(version, "wattledger").values()) - {version("wattledger")}
    except PackageNotFoundError:
        others = {"none"}
    if others:
        raise InputError(
            f"a worker's version of wattledger is {min(others)}; install {version('wattledger')} on all"
        )
