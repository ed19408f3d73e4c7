from .grid.feeder import Feeder
from .grid.feeder_summary import powerflow, summarise_feeder
from .grid.importers import read_feeder
from .grid.importers.table import TableOptions
from .grid.synthetic import generate_feeder
from .permission.custom_rules import Proposal, Rule

__all__ = [
    "Feeder",
    "Proposal",
    "Rule",
    "TableOptions",
    "generate_feeder",
    "powerflow",
    "read_feeder",
    "summarise_feeder",
]
