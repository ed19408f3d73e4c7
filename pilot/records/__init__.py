"""Answers from a ledger file, for the operator and a witness alike."""
