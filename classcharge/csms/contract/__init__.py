"""The events, commands and interfaces that the central system's parts share, independent of the OCPP version."""
