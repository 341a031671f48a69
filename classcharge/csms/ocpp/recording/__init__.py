"""Writes chargers' frames to a file that the simulator can play."""
