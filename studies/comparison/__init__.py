"""Every mechanism, and retail alone, on the same inputs."""

from .designs import compare
from .metrics import Metrics, measure
from .result import Comparison, DesignResult

__all__ = ["Comparison", "DesignResult", "Metrics", "compare", "measure"]
