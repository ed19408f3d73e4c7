"""Verifying and auditing a ledger, and the evidence that can be handed to others."""
