"""Decodes stored values. One that is damaged is reported and left out."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import orjson
from pydantic import TypeAdapter

from classcharge.csms.contract.session import Session
from classcharge.csms.store.changes import SERIAL_LENGTH
from classcharge.csms.store.losses import Losses
from classcharge.csms.store.stand_ins import stand_in

Validate = Callable[[Any], Any]
"""Turns a JSON value into a record, or raises ValueError."""

_SESSION = TypeAdapter(Session)


class LogEntry(NamedTuple):
    at: float
    value: Any


def as_it_is(value: Any) -> Any:
    return value


def text_of(name: bytes) -> str:
    return name.decode(errors="replace")


def sound_session(session_id: bytes, record: bytes | None) -> Session | None:
    """Fields that a later release of the same format has added are left out."""
    try:
        session = _SESSION.validate_python(orjson.loads(record or b""))
    except ValueError:
        return None
    return session if b"%d" % session.id == session_id else None


def read_session(session_id: bytes, record: bytes | None, losses: Losses) -> Session | None:
    if (session := sound_session(session_id, record)) is None:
        losses.damaged(f"session {text_of(session_id)[:20]}")
    return session


def read_rows(table: str, reply: list[bytes], losses: Losses, validate: Validate = as_it_is) -> dict[str, Any]:
    """Decodes the fields of a hash. A damaged row gives way to its stand-in, if it has one."""
    rows = {}
    for name, value in zip(reply[::2], reply[1::2], strict=True):
        try:
            rows[name.decode()] = validate(orjson.loads(value))
        except ValueError:
            key, outcome = text_of(name), "is left out"
            if substitute := stand_in(table, key):
                with suppress(ValueError):  # The key is damaged too.
                    rows[key], outcome = validate(substitute.value), substitute.outcome
            losses.damaged(f"row {key[:80]!r} of the table {table!r}", outcome)
    return rows


def read_entries(
    log: str, key: str | int, reply: list[bytes], losses: Losses, validate: Validate = as_it_is
) -> Iterator[LogEntry]:
    """Decodes members of a sorted set that came with their scores."""
    for member, score in zip(reply[::2], reply[1::2], strict=True):
        try:
            if not abs(at := float(score)) < float("inf"):
                raise ValueError("not an instant")
            yield LogEntry(at, validate(orjson.loads(member[SERIAL_LENGTH:])))
        except ValueError:
            losses.damaged(f"the entry at {text_of(score)} under {str(key)[:80]!r} in the log {log!r}")
