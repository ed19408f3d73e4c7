import os
import subprocess
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The public reference data, which is kept beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not path.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no reference data at ../shared/data")
    return path


@pytest.fixture(scope="session")
def cli():
    """Run a command in this process. A traceback fails the test."""
    from wattledger.cli.app import root

    return lambda *words: CliRunner().invoke(root, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture(scope="session")
def spawn():
    """Start a command as a process of its own."""
    return lambda *words, **options: subprocess.Popen(
        [sys.executable, "-m", "wattledger.cli", *map(str, words)], **options
    )
