import tomllib

import pytest
from scenarios import SMALL

import wattledger


@pytest.fixture
def scenario():
    return tomllib.loads(SMALL.replace("slots = 4", "slots = 2").replace("homes = 12", "homes = 6"))


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    path = tmp_path_factory.mktemp("street") / "street.db"
    wattledger.run(tomllib.loads(SMALL), path, overrides={"meters.lost_share": 0.2})
    return path
