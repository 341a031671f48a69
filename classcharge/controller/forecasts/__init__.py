"""Forecasts of cars, building load and PV, learned from the site's history."""
