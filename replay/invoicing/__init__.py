"""Issuing invoices, and all that a household or a bank is then given."""
