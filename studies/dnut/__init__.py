"""Cases I and II of Sütő and Divényi, on the `dnut` mechanism."""

from .study import DnutStudy, study_dnut

__all__ = ["DnutStudy", "study_dnut"]
