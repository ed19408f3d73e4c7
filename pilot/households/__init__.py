"""What the operator does for households: invitations, running bills, contests and invoices."""
