"""fixtures/interrupted holds the first release's runs of format-1/scenario.toml, stopped after 5 and 2 slots."""

import lzma
from hashlib import sha256
from pathlib import Path

import pytest

from wattledger.engine import run
from wattledger.ledger.errors import InputError
from wattledger.ledger.store.reader import Ledger
from wattledger.replay import audit

FIXTURES = Path(__file__).parents[2] / "fixtures"
SCENARIO = FIXTURES / "format-1/scenario.toml"
# From that release's own uninterrupted runs: the digest of their trades and postings.
OUTCOMES = {"cda": "ab2672eba72df4ef", "dnut": "267ecee13eb7d05b"}


def unpacked(name, folder):
    path = folder / f"{name}.db"
    path.write_bytes(lzma.decompress((FIXTURES / f"interrupted/{name}.db.xz").read_bytes()))
    return path


def outcome(path):
    with Ledger(path) as ledger:
        events = ledger.of_types(range(ledger.size), ["trade", "postings"])
    return sha256(b"".join(body for _, body in events)).hexdigest()[:16]


@pytest.mark.parametrize("mechanism", OUTCOMES)
def test_resume_finishes_the_first_releases_ledger_as_that_release_did(mechanism, tmp_path):
    half = unpacked(mechanism, tmp_path)
    assert audit(half).slots < 6
    summary = run(SCENARIO, half, overrides={"market.mechanism": mechanism}, resume=True)
    assert (summary.slots, outcome(half), audit(half).ok) == (6, OUTCOMES[mechanism], True)
    assert any("keeps its stored feeder and terms" in warning for warning in summary.warnings)


@pytest.mark.parametrize(
    "other",
    ["run.seed=2", "profiles.pv_kwp=8", "feeder.max_pu=1.09", "feeder.delivery_margin=0.1", "feeder.homes=9"],
)
def test_resume_with_other_settings_says_what_to_do_and_changes_nothing(other, tmp_path):
    half = unpacked("cda", tmp_path)
    before = audit(half).root
    with pytest.raises(InputError, match=r"begun by an earlier release.*finish it with that release"):
        run(SCENARIO, half, overrides=[other], resume=True)
    assert audit(half).root == before
