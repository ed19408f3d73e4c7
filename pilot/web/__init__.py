"""The HTTP side of the operator and of a witness."""
