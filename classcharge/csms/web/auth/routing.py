"""Finds the route that a request is meant for, before the application does, and so its rule."""

from dataclasses import dataclass, field

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts

from classcharge.csms.web.auth.rules import RULES, UNLISTED, Rule

READS = ("GET", "HEAD")


@dataclass(frozen=True, slots=True)
class FoundRoute:
    rule: Rule
    template: str = ""
    """As in `/api/v1/tokens/{token_id}`. Empty if there is no such route."""
    parameters: dict[str, str] = field(default_factory=dict)


class RouteFinder:
    def __init__(self, app: FastAPI) -> None:
        self._routes = [
            (route.methods, route.path_regex, route.path_format or "", rule_of(route.name or route.path or ""))
            for route in iter_route_contexts(app.routes)
        ]

    def find(self, method: str, path: str) -> FoundRoute:
        """By the router's own patterns, in its order. Where there is no route, the rule says who is told so."""
        for methods, pattern, template, rule in self._routes:
            if (methods is None or method in methods) and (match := pattern.match(path)):
                return FoundRoute(rule, template, match.groupdict())
        if path in ("/", "/drive") or path.startswith("/api/v1/driver/"):
            return FoundRoute(Rule(None))
        return FoundRoute(Rule("look") if method in READS else UNLISTED)


def rule_of(route_name: str) -> Rule:
    return RULES.get(route_name, UNLISTED)
