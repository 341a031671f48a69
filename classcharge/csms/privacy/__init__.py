"""Exports and erases what is held on a driver, and removes what has grown old."""
