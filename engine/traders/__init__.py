"""How simulated households price their orders."""
