"""Energy communities: `recording/` writes their ledgers, `review/` audits and shows them, `advice/` fits keys."""
