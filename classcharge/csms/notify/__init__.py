"""Tells other systems of the site and its alarms: MQTT, Home Assistant and a webhook."""
