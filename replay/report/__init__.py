"""Self-contained HTML pages: a ledger's report and a household's statement."""
