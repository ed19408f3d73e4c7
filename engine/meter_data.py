"""The meter reader, under the names by which `wattledger.engine` offers it."""

import logging
from collections.abc import Collection, Sequence

from ..ledger.arguments import ordinary_values
from ..readers import meters
from ..readers.meters import MeterData, MeterOptions
from ..readers.tables.data_frames import TableSource

__all__ = ["MeterOptions", "read_meters"]

_DEFAULTS = MeterOptions()


@ordinary_values
def read_meters(
    paths: Sequence[TableSource], options: MeterOptions = _DEFAULTS, *, households: Collection[str] = ()
) -> MeterData:
    """Read meter files, those in folders and zip archives, and pandas or polars data frames.

    One meter's readings in several files are joined. A column headed by one of `households` is a meter.
    The result's `warnings` also go to the logger `wattledger.meters`, and so by default to standard error.
    """
    data = meters.read_meters(paths, options, households=households)
    for warning in data.warnings:
        logging.getLogger("wattledger.meters").warning("%s", warning)
    return data
