"""Self-contained HTML pages: a ledger's report, a household's statement, and the pages of the studies."""
