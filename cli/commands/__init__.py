"""A folder for each section of the help. A command imports its library code only when it runs."""
