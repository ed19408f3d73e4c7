"""Every mechanism, and retail alone, on the same inputs."""

from .contest import Comparison, Contender, compare
from .metrics import Metrics, measure

__all__ = ["Comparison", "Contender", "Metrics", "compare", "measure"]
