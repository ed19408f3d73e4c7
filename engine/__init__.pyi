from .learning.entry import parallel_env
from .markets.design_interface import MarketDesign, MarketSlot, OrderFill
from .meter_data import MeterOptions, read_meters
from .simulation.running import RunSummary, run
from .traders.strategy import Strategy, Turn

__all__ = [
    "MarketDesign",
    "MarketSlot",
    "MeterOptions",
    "OrderFill",
    "RunSummary",
    "Strategy",
    "Turn",
    "parallel_env",
    "read_meters",
    "run",
]
