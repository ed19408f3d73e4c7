"""The market rules: a deterministic state machine with no I/O, clock or randomness."""
