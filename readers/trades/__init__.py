"""Tables of orders and of trades, as other platforms and spreadsheets give them."""
