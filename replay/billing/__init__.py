"""Bills, and the readings that change them."""
