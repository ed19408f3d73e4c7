"""The meter reader, under the names by which `wattledger.engine` offers it."""

from ..readers.meters import MeterOptions, read_meters

__all__ = ["MeterOptions", "read_meters"]
