"""The same history under other terms, and what that changes."""
