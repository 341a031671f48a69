"""One OCPP-J frame, as a test sees it."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import orjson

from classcharge.text import nests_deeper

FrameSender = Literal["charger", "csms"]
FrameKind = Literal["call", "result", "error", "malformed"]

_MAX_DEPTH = 50
"""A deeper frame counts as malformed, so that nothing recurses through it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class OcppFrame:
    at: float
    """By the fleet's clock."""
    charger_id: str
    sender: FrameSender
    kind: FrameKind
    message_id: Any = None
    action: str | None = None
    """A reply has that of its call."""
    payload: Any = None
    """With the names that it has on the wire. Of an error, its details."""
    error: str | None = None
    """The code of a CALLERROR."""
    text: str


class Receipt(NamedTuple):
    """When a frame came off the socket, which may be well before the charger acts on it."""

    at: float
    """By the fleet's clock."""
    real_s: float
    """By `time.perf_counter`."""


def frame_fields(data: str | bytes) -> dict[str, Any]:
    """What the text of a frame says. Whatever a charger could act on is read, even if a field has the wrong type."""
    text = data if isinstance(data, str) else data.decode(errors="replace")
    try:
        message = orjson.loads(data)
    except orjson.JSONDecodeError:
        message = None
    if text.count("[") + text.count("{") > _MAX_DEPTH and nests_deeper(message, _MAX_DEPTH):
        message = None
    match message:
        case [2, message_id, action, payload]:
            return {"kind": "call", "message_id": message_id, "action": str(action), "payload": payload, "text": text}
        case [3, message_id, payload]:
            return {"kind": "result", "message_id": message_id, "payload": payload, "text": text}
        case [4, message_id, code, _, *details] if len(details) < 2:
            payload = details[0] if details else None
            return {"kind": "error", "message_id": message_id, "error": str(code), "payload": payload, "text": text}
    return {"kind": "malformed", "text": text}
