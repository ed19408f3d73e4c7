"""The market as an environment for agents that learn."""
