"""Finds the grid connection, PV and battery that a site needs, by replaying it in many sizes."""
