"""Every route, with every role, with no credentials, and with a driver's pass."""

import re
from collections import Counter

import pytest
from fastapi.routing import iter_route_contexts

from classcharge.csms.web.app import make_app
from classcharge.csms.web.auth import rules
from tests.support.people import ROLES, every_route, filled, new_key, new_user

ANYONE, ADMINS = {*ROLES, "nobody", "driver"}, {"admin"}
EXPECTED = [
    # The first that matches counts. It is written from the manual, and shares nothing with the table of rules.
    (r"GET /(drive)?|POST /login|\w+ /driver/.*", ANYONE),
    (r"\w+ /login(/password)?", set(ROLES)),
    (r"\w+ /(users|keys)(/.*)?", ADMINS),
    (r"PUT /upstream/.*/password|POST .*/operations/(update-firmware|raw)", ADMINS),
    (r"GET /drivers/.*/export|POST .*/erase", ADMINS),
    (r"GET .*/signed-readings.xml", {"admin", "operator"}),
    (r"GET .*", set(ROLES)),
    (r"\w+ /(prices|months)(/.*)?|\w+ /sessions/.*/corrections", {"admin", "accountant"}),
    (r"\w+ /(chargers|unknown-chargers|circuits|alarms|upstream|wiring-check)(/.*)?", {"admin", "operator"}),
    (r"\w+ /(import-limit|announced-limits|grid-operator)(/.*)?", {"admin", "operator"}),
    (r"\w+ /(tokens|drivers|groups|driver-links)(/.*)?", {"admin", "operator"}),
]


def admitted(method, path):
    asked = f"{method} {path.removeprefix('/api/v1')}"
    found = [callers for pattern, callers in EXPECTED if re.fullmatch(pattern, asked)]
    assert found, f"say who may {asked}"
    return found[0]


def test_every_route_has_a_rule_of_its_own_and_every_change_a_sentence():
    routes = list(iter_route_contexts(make_app().routes))
    assert Counter(route.name or route.path for route in routes) == Counter(rules.RULES.keys())
    for route in routes:
        rule = rules.RULES[route.name or route.path]
        if (route.methods or {"GET"}) != {"GET"} or rule.permission not in (None, "look"):
            assert re.match(r"[a-z]+/[a-z]+ \S", rule.action), route.name
        always_there = re.findall(r"\{(\w+)\}", re.sub(r"\[.*?\]", "", rule.action))
        assert set(always_there) <= set(re.findall(r"\{(\w+)", route.path)), route.name


@pytest.mark.parametrize("by", ["user", "key"])
def test_every_route_admits_the_roles_that_it_should_and_no_other(site, by):
    site.charging()
    code, _, sealed = (
        site.admin.post("/driver-links", json={"session_id": 1}).json()["url"].split("#")[1].partition(".")
    )
    callers = {role: new_user(site, role) if by == "user" else site.client(new_key(site, role)) for role in ROLES}
    callers |= {"nobody": site.nobody, "driver": site.client(**{"X-Driver-Pass": sealed})}
    assert callers["driver"].get(f"/driver/{code}").json()["session"]
    wrong = []
    # Logging out comes last. A change gets a body that no route takes, and names a charger that is not there.
    for method, path in sorted(every_route(), key=lambda route: (route == ("DELETE", "/api/v1/login"), route)):
        url = filled(site, path, code=code, charger_id="CP001" if method == "GET" else "NONE")
        for name, client in callers.items():
            with client.stream(method, url, json=None if method == "GET" else []) as answer:
                status = answer.status_code
            refusal = None if name in admitted(method, path) else 403 if name in ROLES else 401
            if status >= 500 or (status if status in (401, 403, 405, 429) else None) != refusal:
                wrong.append((name, method, path, status))
    assert wrong == []


def test_no_role_stands_in_for_a_pass_on_the_drivers_page(site):
    site.charging()
    code = site.get("/driver-codes")["items"][0]["url"].partition("#")[2]
    for role in ROLES:
        client = site.client(new_key(site, role))
        assert client.get(f"/driver/{code}").json()["session"] is None
        assert client.patch(f"/driver/{code}/session", json={"charge_now": True}).status_code == 403


def test_a_route_without_a_rule_is_for_administrators(serve, monkeypatch):
    monkeypatch.delitem(rules.RULES, "get_status")
    site = serve()
    statuses = [site.client(new_key(site, role)).get("/status").status_code for role in ROLES]
    assert (statuses, site.nobody.get("/status").status_code) == ([200, 403, 403, 403], 401)


def test_an_operator_is_offered_no_operation_that_would_be_refused(site):
    offered = {each["name"] for each in site.client(new_key(site, "operator")).get("/operations").json()["items"]}
    assert {each["name"] for each in site.get("/operations")["items"]} - offered == {"raw", "update-firmware"}
