"""What columns of numbers show about each other."""

from itertools import islice, product

import numpy as np

_MOST_PAIRS = 400


def running_sums(columns: dict[int, np.ndarray], times_s: np.ndarray) -> dict[int, tuple[int, str]]:
    """For each column that is another's running sum: that other, and the end of an interval that stamps mark.

    A register is read at its stamp. If it includes its own row's amount, the stamp ends the interval.
    """
    order = slice(None, None, 1 if times_s[0] <= times_s[-1] else -1)
    heads = {at: values[order][:3000] for at, values in columns.items()}
    climbing = [at for at, values in heads.items() if _climbs(values[~np.isnan(values)])]
    pairs = product(climbing, heads if len(heads) < 9 else sorted(set(heads) - set(climbing)))
    found = {}
    for register, at in islice(pairs, _MOST_PAIRS):
        filled, amounts = ~np.isnan(heads[register]), np.nan_to_num(heads[at])
        steps = np.diff(heads[register][filled])
        for marks, sums in (("end", np.cumsum(amounts)), ("start", np.cumsum(amounts) - amounts)):
            between = np.diff(sums[filled])
            # One may be in Wh and the other in kWh or kW.
            scale = steps.sum() / between.sum() if between.sum() > 0 else 0
            moving = (steps > 0) | (between > 0)
            agree = np.isclose(steps, scale * between, rtol=0.02, atol=0.01 * steps.mean())[moving]
            telling = np.ptp(steps) > 0.05 * steps.mean() and (len(steps) > 7 or abs(scale - 1) < 1e-3)
            if at != register and scale and telling and agree.mean() > 0.9:
                found.setdefault(register, (at, marks))
    return found


def _climbs(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return (steps > 0).sum() > max(1, 20 * (steps < 0).sum()) and steps.sum() > 0


def take_turns(columns: list[np.ndarray]) -> bool:
    """Whether no two have energy at the same time, as with tariffs or directions and unlike homes."""
    busy = sum((np.nan_to_num(values) != 0).astype(int) for values in columns)
    used = sum(bool(np.nan_to_num(values).any()) for values in columns)
    return bool(used > 1 and np.max(busy) == 1 and np.count_nonzero(busy) > 11)
