from .inputs.meters import MeterOptions, read_meters
from .running import RunSummary, run
from .traders.strategy import Strategy, Turn

__all__ = ["MeterOptions", "RunSummary", "Strategy", "Turn", "read_meters", "run"]
