"""The bridge between a pilot and its homes: readings and forecasts go in, and export limits come out."""
