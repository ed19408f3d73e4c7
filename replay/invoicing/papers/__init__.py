"""The PDFs, the register and the SEPA files."""
