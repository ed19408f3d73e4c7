"""The live operator, apart from its HTTP side."""
