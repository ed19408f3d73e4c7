"""Rows that stand for no reading, by their status or by a number such as -9999."""

import numpy as np

from ...tables.cells import fold
from ...tables.table import Column
from .. import vocabulary
from ..headings import meaning
from ..reading_notes import Account


def apply_status(free: list[Column], quantities: list[np.ndarray], account: Account) -> None:
    """An empty value is zero where the row says that nothing was used; a zero is empty if it says no data."""
    for column in free[:40]:
        if not meaning(column.name).has("status") or len(column.values) > 5000:
            continue
        texts = [fold(text) for text in column.values.tolist()]
        unused, estimated, absent, invalid = (
            np.array([any(word in text for word in words) for text in texts])[column.codes]
            for words in (
                vocabulary.NO_CONSUMPTION,
                vocabulary.ESTIMATED,
                vocabulary.NO_DATA,
                vocabulary.INVALID,
            )
        )
        if "interpol" in fold(column.name):
            estimated = np.array([text not in ("", "0", "false", "no") for text in texts])[column.codes]
        account.count("rows marked as estimated, and kept", estimated.sum())
        for values in quantities:
            account.count(
                "empty readings marked as no consumption", (zero := unused & np.isnan(values)).sum()
            )
            values[zero] = 0
            if (doubted := (absent | invalid) & ~estimated & (np.nan_to_num(values) != 0)).any():
                account.warn(
                    f"{doubted.sum():,} readings that {column} calls missing or invalid are left as gaps"
                )
            values[doubted | ((absent | invalid) & (values == 0))] = np.nan


def empty_sentinels(values: np.ndarray, account: Account) -> None:
    """A number such as -9999 stands for no reading, if it is the only negative one."""
    negatives = values[values < 0]
    if len(negatives) and negatives[0] in (-999, -9999, -99_999, -999_999) and np.ptp(negatives) == 0:
        account.warn(f"{negatives[0]:.0f} is taken to mean that there is no reading")
        values[values < 0] = np.nan
