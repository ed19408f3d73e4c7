"""Looking into a ledger: its log, its book, the story of a trade, and its tables."""
