"""The forecast of PV power."""
