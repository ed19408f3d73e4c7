"""What keeps a pilot sound for years: checks at the start, backups and service files."""
