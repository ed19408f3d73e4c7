"""Commands for those who simulate and do research."""

HEADING = "Simulate and do research"
