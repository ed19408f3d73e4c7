"""One module for each group of commands. Each imports its library code only when a command runs."""
