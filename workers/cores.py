"""Whether this process may hand work to others on the same machine."""

import multiprocessing
import os
import sys
import threading


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def can_fork() -> bool:
    """Forking is safe only on Linux, and without threads."""
    return sys.platform == "linux" and threading.active_count() == 1


def free_cores() -> int:
    """The cores to use unasked. A worker has only its own."""
    return core_count() if can_fork() and multiprocessing.parent_process() is None else 1
