from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from browser import chromium, visit  # noqa: F401
from live_pilot import Command, LivePilot, found


@pytest.fixture(scope="module")
def close_later():
    """uvicorn sleeps for 0.2 s as it stops, which the next test need not wait for."""
    closing = []
    with ThreadPoolExecutor(4) as pool:
        yield lambda pilot: closing.append(pool.submit(pilot.close))
    for each in closing:
        each.result()


@pytest.fixture
def run(tmp_path, close_later):
    """Serve a pilot's folder, or found one with these settings first."""
    with ExitStack() as stack:

        def start(folder=None, rates=None, tls=(), plugins=(), **settings):
            pilot = LivePilot(folder or found(tmp_path / "pilot", **settings), rates, tls, plugins=plugins)
            stack.callback(close_later, pilot)
            return pilot

        yield start


@pytest.fixture
def pilot(run):
    return run()


@pytest.fixture
def launch():
    """Start a command that keeps running, and return it once it has said that it is ready."""
    with ExitStack() as stack:

        def start(*words):
            command = Command(words)
            stack.callback(command.close)
            line = command.output.readline()
            assert line.startswith(("Serving", "Witnessing")), line
            command.url = line.split()[-1]
            return command

        yield start
