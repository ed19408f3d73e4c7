"""The forecast's error on public meter data, beside "the same as yesterday": python benchmarks/forecast_error.py

Each interval is forecast as in a pilot: the last reading that it may use ended half an hour or more before the
interval starts. With `late`, it ended a day before, as when only a utility's daily export comes. An interval is
scored if both forecasts have an answer. The method's constants were fixed before any of this was scored.
"""

import numpy as np
from public_data import FOLDER

from wattledger.ledger.clock import DAY_S
from wattledger.pilot.forecasting import forecast_wh
from wattledger.readers.meters import Meter, MeterOptions, read_meters

AUSGRID = MeterOptions(timezone="+10:00", unit="kW")
SETS = {
    "Ausgrid, 1 home with PV, a year": ("ausgrid_home12_year_kw.csv", AUSGRID),
    "Low Carbon London, 1 home, 175 days": ("lcl_MAC002163.csv", MeterOptions(timezone="Europe/London")),
    "Fluvius, 1 home, 20 days": ("fluvius_quarter_hours.csv", MeterOptions(timezone="Europe/Brussels")),
    "SunDance, 97 sites with PV, a week": ("sundance_week", MeterOptions(timezone="America/New_York")),
}


def errors_w(meter: Meter, delay_s: int) -> list[tuple[float, float]]:
    """Ours and yesterday's, for each interval that both can forecast."""
    slot_s = int(np.median(meter.ends_s - meter.starts_s))
    read = meter.resample(meter.start_s, slot_s, (meter.end_s - meter.start_s) // slot_s)
    actual = {
        int(slot): int((read.import_wh - read.export_wh)[slot]) for slot in np.flatnonzero(~read.missing)
    }
    day, known, errors = DAY_S // slot_s, {}, []
    behind = min(1 + -(-delay_s // slot_s), day)
    for slot in range(len(read.missing)):
        if slot - behind in actual:
            known[slot - behind] = actual[slot - behind]
        if slot in actual and slot - day in known:
            guesses = forecast_wh(known, slot, slot_s), known[slot - day]
            errors.append(tuple((guess - actual[slot]) * 3600 / slot_s for guess in guesses))
    return errors


def main() -> None:
    print("| Data | Intervals | Mean error, W | Yesterday's | Ratio | Ratio of RMS | Bias, W | Ratio, late |")
    print("|---" * 8 + "|")
    for title, (name, options) in SETS.items():
        meters = read_meters([FOLDER / "meters" / name], options).meters
        live, late = (
            np.array([pair for meter in meters for pair in errors_w(meter, delay_s)])
            for delay_s in (1_800, DAY_S)
        )
        ours, theirs = np.abs(live).mean(axis=0)
        rms, late_mean = np.sqrt((live**2).mean(axis=0)), np.abs(late).mean(axis=0)
        print(
            f"| {title} | {len(live):,} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.2f} "
            f"| {rms[0] / rms[1]:.2f} | {live[:, 0].mean():+.0f} | {late_mean[0] / late_mean[1]:.2f} |"
        )


if __name__ == "__main__":
    main()
