"""A member's side of the HTTP API."""
