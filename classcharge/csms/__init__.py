"""Runs a site: OCPP, live state, control loops, MQTT, store and web."""
