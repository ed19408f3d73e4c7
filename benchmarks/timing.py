"""Timing two things side by side, in this process or as commands."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

STREET = Path(__file__).with_name("street.toml")
WATTLEDGER = str(Path(sys.executable).with_name("wattledger"))


class Row(NamedTuple):
    work: str
    ours: str
    baseline: str
    result: str
    target: str
    met: bool


def seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def in_turn(*tasks: Callable[[], object], repeats: int = 5) -> list[float]:
    """The median wall time of each. They take turns, so that a busy moment hits all alike."""
    rounds = [[seconds(task) for task in tasks] for _ in range(repeats)]
    return [median(times) for times in zip(*rounds, strict=True)]


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def command(*words: object) -> tuple[float, float]:
    """A whole command's wall time in seconds, and its peak memory in MB."""
    # A child's peak memory starts from its parent's, so a small process starts the command and reports on it.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    environment = {key: value for key, value in os.environ.items() if key != "OPENBLAS_NUM_THREADS"}
    output = subprocess.check_output(
        [sys.executable, "-c", probe, WATTLEDGER, *map(str, words)], env=environment
    )
    wall_s, peak = map(float, output.split())
    return wall_s, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


class Scratch:
    """Fresh names in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._count = folder, 0

    def __call__(self) -> Path:
        self._count += 1
        return self._folder / str(self._count)
