"""Runs the regulator on a live site: sends its profiles, and feeds it the limits that others set."""
