"""What keeps a pilot sound for years: checks at the start, health, backups and service files."""
