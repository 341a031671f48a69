"""The topic on which another system can limit the site's import."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from classcharge.csms.devices.mqtt.payloads import decode, number
from classcharge.csms.mqtt.client import MqttClient
from classcharge.errors import InputError

log = logging.getLogger(__name__)


def follow_import_limits(
    mqtt: MqttClient,
    hold: Callable[[float | None, float | None], object],
    announce: Callable[[float, float | None, float | None], object],
    refuse: Callable[[str], object] = lambda cause: None,
) -> None:
    """`hold` is given each limit in kW, or None to lift it, and its duration in seconds.

    For a limit with a start, `announce` is given that, and then the same. `refuse` hears why one is ignored.
    """

    def take(payload: bytes, retained: bool) -> None:
        try:
            starts_at, limit_kw, duration_s = _import_limit(payload)
            # A retained message may be of any age: it can impose a limit, but neither time one from now nor lift one.
            if starts_at is not None:
                if not retained or limit_kw is not None:
                    announce(starts_at, limit_kw, duration_s)
            elif not retained or (limit_kw is not None and duration_s is None):
                hold(limit_kw, duration_s)
        except (ValueError, InputError) as error:
            log.warning("ignoring the import limit %r: %s", payload[:100], error)
            refuse(str(error))

    mqtt.subscribe(f"{mqtt.prefix}/limit/set", take)


def _import_limit(payload: bytes) -> tuple[float | None, float | None, float | None]:
    document = decode(payload)
    if not isinstance(document, dict):
        document = {"limit_kw": "" if document is None else document}
    wanted, duration = document.get("limit_kw", ""), document.get("duration_s")
    limit_kw, duration_s = number(wanted), number(duration)
    if wanted is not None and (limit_kw is None or limit_kw < 0):
        raise ValueError("limit_kw must be a number of at least 0, or null")
    if duration is not None and (duration_s is None or duration_s <= 0):
        raise ValueError("duration_s must be a number above 0")
    return _instant(document.get("starts_at")), limit_kw, duration_s


def _instant(given: object) -> float | None:
    if given is None:
        return None
    with suppress(ValueError):
        if isinstance(given, str) and (moment := datetime.fromisoformat(given)).tzinfo and moment.year > 1970:
            return moment.timestamp()
    raise ValueError("starts_at must be a time with its offset, such as 2030-01-31T17:00:00+01:00")
