"""Chargers' recent frames, and the masking of secrets in anything that is shown."""

import json
import re
from collections import defaultdict, deque
from typing import Any

from classcharge.csms.contract.ports import Direction, LoggedFrame

MASK = "***"
MAX_FRAME_BYTES = 3000
"""Enough for the settings that set-up reads."""
_SEARCHED_BYTES = 2**17
"""How much of a long frame is searched for the names of secrets."""
_SECRET_WORDS = "authorizationkey|passw|passphrase|secret|simpin|apikey|privatekey|psk"
_SECRET_NAME = re.compile(_SECRET_WORDS, re.IGNORECASE)
_SECRET_HINT = re.compile(f"{_SECRET_WORDS}|://|:\\\\/|keycode".encode())
_URL_SECRETS = re.compile(r"(?<=://)[^/\s]{1,500}(?=@)|(?<=\?)\S+")


class FrameLog:
    """A FrameObserver that keeps each charger's last `size` frames. For speed, short ones are masked only when read."""

    def __init__(self, size: int) -> None:
        self._frames: dict[str, deque[tuple[float, Direction, bytes, int]]] = defaultdict(lambda: deque(maxlen=size))

    def on_frame(self, charger_id: str, direction: Direction, frame: bytes, at: float) -> None:
        size = len(frame)
        if size > MAX_FRAME_BYTES:
            frame = masked_frame(frame[:_SEARCHED_BYTES])[:MAX_FRAME_BYTES]
        elif direction == "out":
            frame = bytes(memoryview(frame))  # orjson's result keeps its whole buffer
        self._frames[charger_id].append((at, direction, frame, size))

    def clear(self) -> None:
        self._frames.clear()

    def frames(self, charger_id: str) -> list[LoggedFrame]:
        return [
            LoggedFrame(at=at, direction=direction, text=_text(data, size))
            for at, direction, data, size in self._frames.get(charger_id, ())
        ]


def masked(value: Any) -> Any:
    """A copy of a JSON value without passwords, PIN codes, or the user and query parts of URLs."""
    if isinstance(value, list | tuple):
        return [masked(item) for item in value]
    if isinstance(value, dict):
        hidden = _secret_fields(value)
        return {name: MASK if name in hidden else masked(item) for name, item in value.items()}
    if isinstance(value, str) and "://" in value:
        return _URL_SECRETS.sub(MASK, value)
    return value


def _secret_fields(fields: dict[str, Any]) -> set[str]:
    hidden = {name for name in fields if _SECRET_NAME.search(name)}
    if _SECRET_NAME.search(f"{fields.get('key')} {fields.get('variable')}"):
        hidden |= {"value", "attributeValue", "actualValue", "variableAttribute"}
    if isinstance(fields.get("data"), str) and _SECRET_NAME.search(fields["data"]):
        hidden.add("data")  # a vendor's own format
    if "server" in fields:
        hidden.add("key")  # a VPN's shared secret
    if fields.get("type") == "KeyCode":
        hidden.add("idToken")
    return hidden


def masked_frame(data: bytes) -> bytes:
    """The very same bytes, unless they hold a secret."""
    hint = _SECRET_HINT.search(data.lower())
    if hint is None:
        return data
    try:
        message = json.loads(data.rstrip(b"\0").decode("utf-8-sig", "surrogateescape"), strict=False)
        if (hidden := masked(message)) == message:
            return data
        return json.dumps(hidden, ensure_ascii=False, separators=(",", ":")).encode(errors="surrogateescape")
    except (ValueError, RecursionError):
        # Unreadable, so any value may be the secret: keep the envelope only.
        return data[: hint.start()].partition(b"{")[0] + MASK.encode()


def _text(data: bytes, size: int) -> str:
    if size > MAX_FRAME_BYTES:
        return f"{data.decode(errors='replace')}... ({size} bytes)"
    return masked_frame(data).decode(errors="replace")
