"""The audit log: who asked for which change, and what came of it."""

import logging
import math
import re
from typing import Any

import orjson

from classcharge.csms.ocpp.transport.frame_log import masked
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordLog
from classcharge.csms.views.shapes import Instant, Page, Shape
from classcharge.errors import InputError

log = logging.getLogger(__name__)

_AUDIT = RecordLog("audit", dict[str, str | int])
"""The fields of `AuditEntry`, without `at`."""
_MAX_CHARACTERS = 1000
_CURSOR = re.compile(r"([0-9]{1,11}\.[0-9]{1,20}):([0-9]{1,6})")


class AuditEntry(Shape):
    at: Instant
    role: str
    """`admin`, `reader` or `driver`."""
    address: str
    method: str
    path: str
    request: str
    """The body, with secrets masked, and cut if it is long."""
    status: int
    result: str
    """What the charger answered, or why the request was refused."""


def record(store: Store, at: float, request: Any, **fields: str | int) -> None:
    """`fields` are the others of `AuditEntry`."""
    fields["request"] = "" if request is None else orjson.dumps(masked(request)).decode()
    entry = {name: value[:_MAX_CHARACTERS] if isinstance(value, str) else value for name, value in fields.items()}
    log.info("%(role)s at %(address)s: %(method)s %(path)s, answered with %(status)d", entry)
    store.commit(_AUDIT.append("commands", at, entry))


async def read(store: Store, cursor: str | None, limit: int) -> Page[AuditEntry]:
    """Newest first. A cursor is an instant, and how many entries of that instant have been given."""
    until, given = None, 0
    if cursor is not None:
        if not (match := _CURSOR.fullmatch(cursor)):
            raise InputError(f"{cursor[:60]!r} is not a cursor")
        until, given = math.nextafter(float(match[1]), math.inf), int(match[2])
    found = await _AUDIT.read(store, "commands", until=until, limit=given + limit + 1, newest_first=True)
    page = Page[AuditEntry](items=[AuditEntry(at=at, **value) for at, value in found[given : given + limit]])
    if len(found) > given + limit:
        last = page.items[-1].at
        page.next_cursor = f"{last!r}:{sum(at == last for at, _ in found[: given + limit])}"
    return page
