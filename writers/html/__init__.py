"""The kit that every page is built from: one self-contained file, with one look."""
