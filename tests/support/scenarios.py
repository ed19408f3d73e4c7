"""Small scenarios on generated data."""

from wattledger.engine import run

SMALL = """
[run]
start = 2026-06-21T11:00:00
timezone = "Europe/London"
slots = 4

[feeder]
homes = 12

[profiles]
daily_kwh = 30

[tariff]
feed_in_per_kwh = 0.06
import_per_kwh = { "00:00" = 0.14, "07:00" = 0.24, "11:30" = 0.36 }
"""

# Tight enough for the validator to cut and refuse trades.
TIGHT = {"feeder.ampacity_a": 10, "profiles.pv_kwp": 9}
MESSY_METERS = {"meters.forecast_error": 0.3, "meters.late_share": 0.2, "meters.revised_share": 0.2}


def small_scenario(folder, extra=""):
    path = folder / "scenario.toml"
    path.write_text(SMALL + extra, encoding="utf-8")
    return path


def small_ledger(folder, overrides=(), extra="", name="ledger.db"):
    run(small_scenario(folder, extra), folder / name, overrides=overrides)
    return folder / name
