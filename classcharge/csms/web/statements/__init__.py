"""A month's lines and totals, as tables and as a page to print."""
