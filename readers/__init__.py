"""Users' files: tables, meter data, orders and trades, and trust files."""
