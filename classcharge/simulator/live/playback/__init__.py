"""Plays a recording of a real charger against any central system."""
