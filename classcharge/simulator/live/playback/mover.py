"""Moves a recorded frame to the present. It edits the bytes, so that every other fault and spelling stays."""

import json
import re
import secrets
import uuid
from datetime import UTC, datetime

from classcharge.simulator.live.charger.personality import Version

_SET_CLOCK = datetime(2010, 1, 1, tzinfo=UTC).timestamp(), datetime(2100, 1, 1, tzinfo=UTC).timestamp()
"""A time outside these shows a clock that was never set, and is not moved."""
_TIME = re.compile(
    rb'(?:"OCMF\||"firmwareVersion"\s*+:\s*+")(?:[^"\\]|\\.)*+'  # passed over: signed, or a build date
    rb'|(?<=")(\d{4})([-/]?)(\d\d)\2(\d\d)([Tt ])(\d\d)(:?)(\d\d)(?:\7(\d\d))?'
)
_UNIX_TIME = re.compile(rb'("timestamp"\s*+:\s*+"?)(\d{10})(?=(?:\d{3})?\b)')
_ID = re.compile(rb'("(transactionId|requestId)"\s*+:\s*+)(?:"((?:[^"\\]|\\.)++)"|(-?\d++))')
_UUID = re.compile(rb"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_LEAST_ID_CHARS = 12
_MASKED_CARD = re.compile(rb'MASKED[0-9A-F]{14}|(?<="idToken":")\*\*\*(?=")')
_MASKED_LIST = b'"variableAttribute":"***"'


class FrameMover:
    def __init__(self, offset_s: int, token: str | None = None) -> None:
        """`token` takes the place of every masked card."""
        self.offset_s = offset_s
        self._token = None if token is None else json.dumps(token)[1:-1].encode()
        self._ids: dict[tuple[bytes, bytes], bytes] = {}

    def rename(self, field: str, recorded: object, now: object) -> None:
        """The central system has given another number, as a `transactionId` or a `requestId`."""
        if isinstance(recorded, int) and isinstance(now, int):
            self._ids[field.encode(), b"%d" % recorded] = b"%d" % now

    def move(self, data: bytes, version: Version) -> bytes:
        data = _ID.sub(lambda found: self._id(found, version), data)
        data = _UNIX_TIME.sub(lambda found: b"%b%d" % (found[1], self._moved(int(found[2]))), data)
        data = _TIME.sub(self._time, data)
        if (token := self._token) is not None:
            data = _MASKED_CARD.sub(lambda _: token, data)
        return data.replace(_MASKED_LIST, b'"variableAttribute":[{}]')  # Masking has made it invalid.

    def _id(self, found: re.Match[bytes], version: Version) -> bytes:
        before, field, text, number = found.groups()
        key = field, text or number
        if version == "2.0.1" and field == b"transactionId" and key not in self._ids:
            self._ids[key] = _new_id(text or number)
        return before + (b'"%b"' if text else b"%b") % self._ids.get(key, text or number)

    def _moved(self, instant: float) -> float:
        return instant + self.offset_s if _SET_CLOCK[0] <= instant < _SET_CLOCK[1] else instant

    def _time(self, found: re.Match[bytes]) -> bytes:
        """The fraction and the zone are outside the match, and stay."""
        if found[1] is None:
            return found[0]
        year, month, day, hour, minute, second = (int(found[group] or 0) for group in (1, 3, 4, 6, 8, 9))
        try:
            instant = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        except ValueError:
            return found[0]
        if (moved := self._moved(instant)) == instant:
            return found[0]
        dash, between, colon = (found[group].decode() for group in (2, 5, 7))
        spelling = f"%Y{dash}%m{dash}%d{between}%H{colon}%M" + (f"{colon}%S" if found[9] else "")
        return datetime.fromtimestamp(moved, UTC).strftime(spelling).encode()


def _new_id(recorded: bytes) -> bytes:
    """A UUID for a UUID, a number for a number, and an id that is too long for one that was."""
    if _UUID.fullmatch(recorded):
        return str(uuid.uuid4()).encode()
    if recorded.lstrip(b"-").isdigit() and len(recorded) <= _LEAST_ID_CHARS:
        return b"%d" % (10**9 + secrets.randbelow(10**9))
    length = max(len(recorded), _LEAST_ID_CHARS)
    return "".join(secrets.choice("123456789") for _ in range(length)).encode()
