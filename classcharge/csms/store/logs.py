"""Reading logs, and deleting their expired entries."""

from typing import Any, NamedTuple

import orjson

from classcharge.config.store import StoreSettings
from classcharge.csms.store.changes import SERIAL_LENGTH
from classcharge.csms.store.client import Client, LuaScript
from classcharge.csms.store.keys import Keys

_EXPIRE = LuaScript("expire")


class LogEntry(NamedTuple):
    at: float
    value: Any


def entries_from(reply: list[bytes]) -> list[LogEntry]:
    """Decodes members of a sorted set that came with their scores."""
    return [
        LogEntry(float(at), orjson.loads(member[SERIAL_LENGTH:]))
        for member, at in zip(reply[::2], reply[1::2], strict=True)
    ]


async def expire(client: Client, keys: Keys, settings: StoreSettings, now: float) -> None:
    days = {"samples": settings.sample_days, "site": settings.site_days}
    for name in await client.call("SMEMBERS", f"{keys.data}logs"):
        before = now - days.get(name.decode(), settings.audit_days) * 86_400
        while await client.run(_EXPIRE, keys.data, name, before):
            pass
