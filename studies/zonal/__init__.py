"""The case study of Kim, Song, Kim and Yoon, on the `zonal` mechanism."""

from .study import ZoningStudy, study_zoning

__all__ = ["ZoningStudy", "study_zoning"]
