"""`audit --since`: the audit of what a ledger has gained after a checkpoint that was audited before."""
