"""Where and how chargers connect."""

from classcharge.controller.site.listen import Listen
from classcharge.controller.site.section import Section


class Ocpp(Section):
    listen: Listen = "127.0.0.1:9000"
    meter_interval_s: int = 60
    """How often chargers are asked to send meter values."""
