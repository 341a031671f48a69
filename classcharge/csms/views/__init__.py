"""The running site in the API's terms. The routes, the event stream, the metrics and MQTT all read these."""
