"""The connection to an MQTT broker, and a broker for the demo."""
