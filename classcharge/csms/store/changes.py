"""The changes that a commit can hold. Each encodes itself as arguments for lua/apply.lua."""

import dataclasses
import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

import orjson

from classcharge.csms.contract.session import Session
from classcharge.csms.store.client import Argument

SERIAL_LENGTH = 13
"""A log entry begins with a serial number, which keeps equal entries apart and those of one instant in order."""

_serials = itertools.count(time.time_ns() // 1000)
_JSON = orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY
_SESSION_DEFAULTS = {
    field.name: field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    for field in dataclasses.fields(Session)
}


@dataclass(slots=True)
class Put:
    table: str
    key: str | int
    value: Any

    def encode(self) -> tuple[Argument, ...]:
        return b"put", self.table.encode(), _name(self.key), orjson.dumps(self.value, option=_JSON)


@dataclass(slots=True)
class Delete:
    table: str
    key: str | int

    def encode(self) -> tuple[Argument, ...]:
        return b"delete", self.table.encode(), _name(self.key)


@dataclass(slots=True)
class SaveSession:
    session: Session

    def encode(self) -> tuple[Argument, ...]:
        session = self.session
        record = session if session.ended_at is None else _without_defaults(session)
        return b"session", b"%d" % session.id, orjson.dumps(record, option=_JSON)


@dataclass(slots=True)
class Append:
    log: str
    key: str | int
    at: float
    value: Any

    def encode(self) -> tuple[Argument, ...]:
        if not math.isfinite(self.at):
            raise ValueError(f"{self.at} is not an instant")
        entry = b"%013x%b" % (next(_serials), orjson.dumps(self.value, option=_JSON))
        return b"append", self.log.encode(), _name(self.key), orjson.dumps(float(self.at)), entry


@dataclass(slots=True)
class Remove:
    """The entries of a log with `first <= at <= last`."""

    log: str
    key: str | int
    first: float = -math.inf
    last: float = math.inf

    def encode(self) -> tuple[Argument, ...]:
        return b"remove", self.log.encode(), _name(self.key), repr(float(self.first)), repr(float(self.last))


@dataclass(slots=True)
class Rewrite:
    """Gives an entry of a log another value, in the same place. An entry that has gone stays gone."""

    log: str
    key: str
    at: float
    serial: bytes
    value: Any

    def encode(self) -> tuple[Argument, ...]:
        entry = self.serial + orjson.dumps(self.value, option=_JSON)
        return b"rewrite", self.log.encode(), _name(self.key), repr(self.at), entry


@dataclass(slots=True)
class RemoveSession:
    """Its id is not given again. Its logs stay, unless they are removed too."""

    id: int

    def encode(self) -> tuple[Argument, ...]:
        return b"remove_session", b"%d" % self.id


@dataclass(slots=True)
class Revision:
    """Goes with a commit that alters the past, which a backup may have read already. That backup begins again."""

    def encode(self) -> tuple[Argument, ...]:
        return (b"revise",)


Change = Put | Delete | SaveSession | Append | Remove | Rewrite | RemoveSession | Revision


def _name(key: str | int) -> bytes:
    return str(key).encode()


def _without_defaults(session: Session) -> dict[str, Any]:
    """Saves memory: the server holds ended sessions for years."""
    return {name: value for name, default in _SESSION_DEFAULTS.items() if (value := getattr(session, name)) != default}
