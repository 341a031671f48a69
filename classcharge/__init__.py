"""Smart charging for EV hubs: an OCPP central system, a class-based LP controller and a simulator."""
