import json
from contextlib import ExitStack, closing

import pytest
from mosquitto import PROGRAM, Mosquitto

from wattledger.pilot.bridge.config_file import read_config
from wattledger.pilot.bridge.loop import Bridge


@pytest.fixture
def broker(tmp_path):
    if PROGRAM is None:
        pytest.skip("mosquitto is not installed")
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def configure(tmp_path):
    def write(pilot, rest):
        given = {"url": pilot.url, "key": pilot.folder.member_key("meter-agent"), "trust": pilot.folder.trust}
        lines = [f"{name} = {json.dumps(str(value))}" for name, value in given.items()]
        (path := tmp_path / "bridge.toml").write_text("\n".join([*lines, 'name = "meter-agent"', rest]))
        return path

    return write


@pytest.fixture
def connect():
    with ExitStack() as stack:
        yield lambda path: stack.enter_context(closing(Bridge(read_config(path))))
