"""Meter data in a table, whatever its layout."""
