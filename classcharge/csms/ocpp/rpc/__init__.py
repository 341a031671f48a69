"""OCPP-J: the messages, their schemas, and the matching of calls with replies."""
