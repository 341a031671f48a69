"""MQTT: the connection to a broker, and the meters, PV and batteries behind it."""
