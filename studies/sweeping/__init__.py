"""A scenario under every combination of some settings, seeds and feeders."""
