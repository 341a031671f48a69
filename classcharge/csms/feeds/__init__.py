"""Keeps a live site's prices and PV forecasts fresh."""
