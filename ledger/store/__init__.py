"""The SQLite file: its schema, reader and writer, extracts, and the proof of what it holds."""
