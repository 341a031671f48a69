"""The console and the API."""

from classcharge.controller.site.listen import Listen
from classcharge.controller.site.section import Section


class Http(Section):
    listen: Listen = "127.0.0.1:8080"
