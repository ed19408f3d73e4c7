"""Every mechanism, and retail alone, on the same inputs."""

from .designs import compare
from .metrics import Metrics, measure
from .result import Comparison, DesignResult, Optimum

__all__ = ["Comparison", "DesignResult", "Metrics", "Optimum", "compare", "measure"]
