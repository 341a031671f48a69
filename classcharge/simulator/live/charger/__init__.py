"""One simulated charger: its connectors, its charging profiles, its link and both versions of OCPP."""
