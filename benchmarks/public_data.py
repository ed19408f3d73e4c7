"""Where the benchmarks find the public data, which docs/contributing/reference/public-data.md describes."""

import os
from pathlib import Path

FOLDER = Path(os.environ.get("WATTLEDGER_DATA") or Path(__file__).resolve().parents[2] / "shared/data")
REFERENCE_DAY = FOLDER.resolve() / "reference-day/scenario.toml"
EUROPEAN_FEEDER = FOLDER.resolve() / "feeders/ieee-european-lv/Master.dss"
