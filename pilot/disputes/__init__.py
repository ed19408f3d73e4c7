"""Receipts, and the evidence that holds an operator to its word."""
