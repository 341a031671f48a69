"""Users, API keys and routes of a served site."""

import re

from fastapi.routing import iter_route_contexts

from classcharge.csms.web.app import make_app

ROLES = ("admin", "operator", "accountant", "reader")
PASSWORD = "a password for tests"
OURS = {"X-Requested-With": "test"}


def every_route():
    routes = list(iter_route_contexts(make_app().routes))
    assert [route.path for route in routes if not route.methods] == ["/static"]
    return {(method, route.path) for route in routes for method in route.methods or ()}


def filled(site, path, **values):
    values = {"charger_id": "CP001"} | values
    return site.url + re.sub(r"\{(\w+)[^}]*\}", lambda match: values.get(match[1], "1"), path)


def add_user(site, name, role="operator"):
    site.admin.post("/users", json={"name": name, "role": role, "password": PASSWORD}).raise_for_status()


def log_in(client, name, password=PASSWORD, address=None):
    """`address` counts on a site that trusts loopback as a proxy."""
    headers = {"X-Forwarded-For": address} if address else {}
    return client.post("/login", json={"name": name, "password": password}, headers=headers)


def browser_of(site, name, password=PASSWORD):
    browser = site.client(**OURS)
    log_in(browser, name, password).raise_for_status()
    return browser


def new_user(site, role, name=None):
    """Their browser, logged in."""
    add_user(site, name or role, role)
    return browser_of(site, name or role)


def new_key(site, role, name=None):
    return site.admin.post("/keys", json={"name": name or role, "role": role}).raise_for_status().json()["key"]


def audited(site):
    """The audit log's sentences, oldest first."""
    return [entry["text"] for entry in reversed(site.get("/audit", limit=1000)["items"])]
