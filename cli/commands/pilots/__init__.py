"""Commands for those who run a pilot."""

HEADING = "Run a pilot"
