"""Where a PV forecast comes from."""

from classcharge.controller.site.section import Section, SitePath


class PvForecast(Section):
    file: SitePath | None = None
