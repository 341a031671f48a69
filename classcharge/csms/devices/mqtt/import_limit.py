"""The topic on which another system can limit the site's import."""

import logging
from collections.abc import Callable

from classcharge.csms.devices.mqtt.payloads import decode, number
from classcharge.csms.mqtt.client import MqttClient

log = logging.getLogger(__name__)


def follow_import_limits(mqtt: MqttClient, hold: Callable[[float | None, float | None], object]) -> None:
    """`hold` is given each limit in kW, or None to lift it, and its duration in seconds."""

    def take(payload: bytes, retained: bool) -> None:
        try:
            limit_kw, duration_s = _import_limit(payload)
        except ValueError as error:
            log.warning("ignoring the import limit %r: %s", payload[:100], error)
            return
        # A retained message may be of any age: it can impose a standing limit, but neither time nor lift one.
        if not retained or (limit_kw is not None and duration_s is None):
            hold(limit_kw, duration_s)

    mqtt.subscribe(f"{mqtt.prefix}/limit/set", take)


def _import_limit(payload: bytes) -> tuple[float | None, float | None]:
    document = decode(payload)
    if not isinstance(document, dict):
        document = {"limit_kw": "" if document is None else document}
    wanted, duration = document.get("limit_kw", ""), document.get("duration_s")
    limit_kw, duration_s = number(wanted), number(duration)
    if wanted is not None and (limit_kw is None or limit_kw < 0):
        raise ValueError("limit_kw must be a number of at least 0, or null")
    if duration is not None and (duration_s is None or duration_s <= 0):
        raise ValueError("duration_s must be a number above 0")
    return limit_kw, duration_s
