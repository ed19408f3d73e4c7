"""What people open: CSV files, HTML pages and the figures in them."""
