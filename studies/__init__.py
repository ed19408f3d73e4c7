"""Whole experiments: the demonstration, the papers' studies, comparisons and sweeps."""

from .demonstration import demo

__all__ = ["demo"]
