"""A witness, which audits the operator's ledger before it cosigns."""
