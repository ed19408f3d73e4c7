import subprocess
from contextlib import ExitStack

import pytest
from live_pilot import LivePilot, found


@pytest.fixture
def run(tmp_path):
    """Serve a pilot's folder, or found one with these settings first."""
    with ExitStack() as stack:

        def start(folder=None, rates=None, tls=(), plugins=(), **settings):
            pilot = LivePilot(folder or found(tmp_path / "pilot", **settings), rates, tls, plugins=plugins)
            stack.callback(pilot.close)
            return pilot

        yield start


@pytest.fixture
def pilot(run):
    return run()


@pytest.fixture
def launch(spawn):
    """Start a command that keeps running, and return its process once it has said that it is ready."""
    processes = []

    def start(*words, wait=True):
        process = spawn(*words, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True)
        processes.append(process)
        if wait:
            line = process.stdout.readline()
            assert line.startswith(("Serving", "Witnessing")), line
            process.url = line.split()[-1]
        return process

    yield start
    for process in processes:
        process.kill()
        process.communicate()
