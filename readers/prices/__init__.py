"""Dated prices, as day-ahead exchanges and dynamic tariffs publish them."""
