"""The checks that authors can run on a mechanism of their own."""
