"""What is behind each meter: what it expects of a slot, what it wants to trade, and what it then does."""
