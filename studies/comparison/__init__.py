"""Every mechanism, and retail alone, on the same inputs."""

from .designs import Comparison, DesignResult, compare
from .metrics import Metrics, measure

__all__ = ["Comparison", "DesignResult", "Metrics", "compare", "measure"]
