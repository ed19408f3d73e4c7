"""The feeder: its description, importers, power flow and limits."""
