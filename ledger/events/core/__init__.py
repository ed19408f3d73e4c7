"""The events that belong to no one mechanism or kind of ledger. Import them from `ledger.events`."""
