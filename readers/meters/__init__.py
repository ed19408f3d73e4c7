"""Meter data as utilities export it: tables, NEM12 and Green Button."""

from .files import MeterData, read_meters
from .meter import Meter, Resampled
from .options import MeterOptions

__all__ = ["Meter", "MeterData", "MeterOptions", "Resampled", "read_meters"]
