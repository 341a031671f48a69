"""Reads what can be read of an OCPP-J frame. A recorded one is often broken, and is sent as it is all the same."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from classcharge.text import nests_deeper

CALL, RESULT, ERROR = 2, 3, 4
_MAX_DEPTH = 64
_ENVELOPE = re.compile(
    rb'(?:\xef\xbb\xbf)?\s*+\[\s*+([234])\s*+,\s*+("(?:[^"\\]|\\.)*+"|-?\d++)(?:\s*+,\s*+"([^"\\]{0,100})")?'
)


class WireFrame(NamedTuple):
    data: bytes
    kind: int | None = None
    """CALL, RESULT or ERROR. None if it does not even begin as one of them."""
    message_id: str = ""
    name: str = ""
    """A call's action, or an error's code."""

    @classmethod
    def of(cls, data: bytes) -> "WireFrame":
        if (found := _ENVELOPE.match(data)) is None:
            return cls(data)
        message_id = _lenient(found[2])
        name = (found[3] or b"").decode(errors="replace")
        return cls(data, int(found[1]), "" if message_id is None else str(message_id), name)

    def payload(self) -> dict[str, Any] | None:
        """Of a call or a result that has the right elements."""
        match _lenient(self.data):
            case [2, _, str(), dict(payload)] | [3, _, dict(payload)]:
                return payload
        return None

    def with_id(self, message_id: str) -> bytes:
        found = _ENVELOPE.match(self.data)
        assert found is not None
        return self.data[: found.start(2)] + json.dumps(message_id).encode() + self.data[found.end(2) :]


def result_frame(message_id: str, payload: dict[str, Any]) -> bytes:
    return json.dumps([RESULT, message_id, payload]).encode()


def error_frame(message_id: str, code: str, description: str) -> bytes:
    return json.dumps([ERROR, message_id, code, description, {}]).encode()


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Every number, text and null of a JSON value, each with a path such as `idTagInfo.status`."""
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}.{name}" if path else str(name))
    else:
        yield path, value


def _lenient(data: bytes) -> Any:
    try:
        value = json.loads(data.rstrip(b"\0").decode("utf-8-sig", "replace"), strict=False)
    except (ValueError, RecursionError):
        return None
    return None if nests_deeper(value, _MAX_DEPTH) else value
