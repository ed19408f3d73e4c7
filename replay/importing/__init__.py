"""Another platform's trade history: turning it into a ledger, and checking what its data allows."""
