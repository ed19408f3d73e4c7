"""The cases of Abeygunawardana, Liu and Ledwich, on the `net` mechanism."""

from .study import NetStudy, study_net

__all__ = ["NetStudy", "study_net"]
