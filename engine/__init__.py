"""Market rules, simulated households and traders, and the loop that runs them into a ledger."""

from .inputs.meters import MeterOptions, read_meters
from .running import RunSummary, run
from .traders.strategy import Strategy, Turn

__all__ = ["MeterOptions", "RunSummary", "Strategy", "Turn", "read_meters", "run"]
