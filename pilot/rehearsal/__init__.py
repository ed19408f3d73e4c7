"""A whole pilot with simulated members, on one machine."""
