"""Readings that a meter has signed: their format, their keys, their check and their export."""
