"""Scenarios I and II of Guerrero, Chapman and Verbič (2019): the market against curtailment."""

from .study import Curtailment, study_curtailment

__all__ = ["Curtailment", "study_curtailment"]
