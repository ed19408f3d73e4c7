"""Spreads independent tasks over this machine's cores, or over a cluster, and keeps their order."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from msgspec import Struct

from .cores import can_fork, core_count, free_cores

T = TypeVar("T")
R = TypeVar("R")

_AHEAD = 3  # tasks for each worker


def end_with_parent() -> None:
    """A worker leaves Ctrl-C to its parent to speak of, and never outlives it, however that ends."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def _local_pool(jobs: int | None) -> Iterator[Executor | None]:
    """None stands for this process alone.

    A fresh interpreter would import the caller's script again, so one is started only when `jobs` asks for it.
    """
    jobs = jobs or free_cores()
    if jobs <= 1:
        yield None
        return
    context = multiprocessing.get_context("fork" if can_fork() else "spawn")
    pool = ProcessPoolExecutor(jobs, context, end_with_parent)
    try:
        yield pool
    except BrokenExecutor:
        raise ChildProcessError("a worker process was killed, perhaps for memory; try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


class Workers(Struct, frozen=True):
    """Where tasks run: on `jobs` local processes, by default one for each core, or on a Dask cluster."""

    jobs: int | None = None
    cluster: str | None = None

    @contextmanager
    def map(self, function: Callable[[T], R], tasks: Iterable[T]) -> Iterator[Iterator[R]]:
        """The results in the tasks' order. A task and its result must pickle, and name no file."""
        if self.cluster is not None:
            from .cluster import cluster_pool

            with cluster_pool(self.cluster) as (submit, threads):
                yield _in_order(submit, function, tasks, threads)
        else:
            with _local_pool(self.jobs) as pool:
                if pool is None:
                    yield map(function, tasks)
                else:
                    yield _in_order(pool.submit, function, tasks, self.jobs or core_count())

    def gather(
        self,
        function: Callable[[T], R],
        tasks: Sequence[T],
        progress: Callable[[int, int], object] | None = None,
    ) -> list[R]:
        """All the results. `progress` is told how many are done, and of how many."""
        done: list[R] = []
        with self.map(function, tasks) as results:
            for result in results:
                done.append(result)
                if progress:
                    progress(len(done), len(tasks))
        return done


def _in_order(
    submit: Callable[..., Any], function: Callable[[T], R], tasks: Iterable[T], width: int
) -> Iterator[R]:
    """A few tasks start at once. Each further one waits for a result, so memory stays flat."""
    futures = (submit(function, task) for task in tasks)
    pending = deque(islice(futures, _AHEAD * width))

    def results() -> Iterator[R]:
        while pending:
            yield pending.popleft().result()
            pending.extend(islice(futures, 1))

    return results()
