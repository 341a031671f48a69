"""Decides. Data in, data out: no socket, clock or store."""
