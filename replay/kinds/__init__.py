"""One module for each kind of ledger that is audited or shown in its own way, which names its `VIEW`."""
