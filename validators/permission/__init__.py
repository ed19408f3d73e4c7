"""How much the feeder can carry, who gets the room, and at what charge."""
