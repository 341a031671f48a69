"""Stands in for the world: chargers, cars, PV, battery and meter; offline studies and replays."""
