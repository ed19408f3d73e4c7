from .grid.feeder import Feeder
from .grid.importers import read_feeder
from .grid.synthetic import generate_feeder
from .rules import Proposal, Rule
from .survey import powerflow, summarise_feeder

__all__ = ["Feeder", "Proposal", "Rule", "generate_feeder", "powerflow", "read_feeder", "summarise_feeder"]
