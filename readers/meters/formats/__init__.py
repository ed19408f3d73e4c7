"""Meter files that follow a standard, or an operator's fixed report."""
