import os
import signal
import subprocess
import sys

import pytest

from wattledger.workers.pool import Workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and POSIX signals")

WAITING = """
import signal, time
from wattledger.workers.pool import Workers
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with Workers(2).map(time.sleep, [0.3, 600]) as results:
        for _ in results:
            print("begun", flush=True)
except KeyboardInterrupt:
    pass
"""


@pytest.mark.parametrize(("send", "number"), [("killpg", "SIGINT"), ("kill", "SIGKILL")])
def test_workers_end_in_silence_with_their_parent(send, number):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    parent = subprocess.Popen([sys.executable, "-c", WAITING], start_new_session=True, **pipes)
    assert parent.stdout.readline() == b"begun\n"
    getattr(os, send)(parent.pid, getattr(signal, number))
    assert parent.communicate(timeout=60) == (b"", b"")  # the pipes close only when the workers have gone


def test_a_killed_worker_is_an_error_with_advice():
    with pytest.raises(ChildProcessError, match="--jobs 1"), Workers(2).map(os._exit, [1]) as results:
        list(results)
