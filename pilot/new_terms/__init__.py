"""Changes to the terms of a running pilot: drafting, announcing and applying them."""
