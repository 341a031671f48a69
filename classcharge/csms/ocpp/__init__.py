"""Speaks OCPP to chargers, and version-neutral events and commands to the rest of the central system."""
