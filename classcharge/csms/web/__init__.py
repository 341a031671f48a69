"""The API, the console, the driver's page and the metrics.

A request passes the `middleware`, which identifies the caller and writes the `audit` log, and then a route in `api`.
Routes answer with `views` of the running site. The pages in `static` use nothing but those routes.
"""
