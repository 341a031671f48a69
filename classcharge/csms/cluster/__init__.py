"""Several nodes for one site, on a shared Redis.

Every node holds chargers' sockets and answers HTTP. The one with the leader lock holds the site's state; the
others relay to it.
"""
