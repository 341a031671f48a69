"""Meters, PV and batteries that are read and steered over MQTT."""
