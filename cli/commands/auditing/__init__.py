"""Commands for those who audit and bill."""

HEADING = "Audit and bill"
