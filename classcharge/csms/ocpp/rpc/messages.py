"""The OCPP-J envelope: bytes in, calls and replies out."""

import json
import math
import re
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple

import orjson

from classcharge.csms.contract.events import Version
from classcharge.text import nests_deeper

Payload = dict[str, Any]

CALL, CALL_RESULT, CALL_ERROR = 2, 3, 4
MAX_DEPTH = 64
MAX_MESSAGE_ID_CHARS = 256
"""The specifications say 36. A longer id is echoed all the same, up to this."""

_ENVELOPE = re.compile(rb'\s*\[\s*(\d)\s*,\s*"([ !#-\[\]-~]{1,%d})"' % MAX_MESSAGE_ID_CHARS)
_PAYLOAD = re.compile(rb'\s*\[\s*2(?:\s*,\s*"(?:[^"\\]|\\.)*+"){2}\s*,\s*(\{.*\})\s*\]\s*', re.DOTALL)


class ErrorCode(Enum):
    """What can be wrong with a call, and its error code on 1.6 and on 2.0.1. 1.6's spellings are binding."""

    ENVELOPE = ("FormationViolation", "RpcFrameworkError")
    MESSAGE_TYPE = (None, "MessageTypeNotSupported")
    SYNTAX = ("FormationViolation", "FormatViolation")
    UNKNOWN_ACTION = ("NotImplemented", "NotImplemented")
    UNSUPPORTED_ACTION = ("NotSupported", "NotSupported")
    MISSING = ("ProtocolError", "OccurrenceConstraintViolation")
    TYPE = ("TypeConstraintViolation", "TypeConstraintViolation")
    VALUE = ("PropertyConstraintViolation", "PropertyConstraintViolation")
    NOT_ACCEPTED = ("SecurityError", "SecurityError")
    INTERNAL = ("InternalError", "InternalError")


class CallError(Exception):
    def __init__(self, fault: ErrorCode, description: str, message_id: str | None = None) -> None:
        super().__init__(description)
        self.fault = fault
        self.message_id = message_id


class Call(NamedTuple):
    message_id: str
    action: str
    payload: Payload
    text: str = ""
    """The payload as it was written, where that is needed."""
    may_be_signed: bool = False
    lost_signed: bool = False
    """It was thinned, and signed data was left out."""


class CallReply(NamedTuple):
    message_id: str
    payload: Payload | None = None
    """None for a CALLERROR, and for a reply that cannot be read."""
    error_code: str | None = None
    description: str = ""


def present(**fields: Any) -> Payload:
    """A payload of the fields that are not None."""
    return {name: value for name, value in fields.items() if value is not None}


def decode(data: bytes) -> Call | CallReply:
    """Raises CallError for anything else. A broken reply is still a reply, so that it gets no CALLERROR."""
    try:
        message = _parse(data)
    except (ValueError, RecursionError):
        return _unreadable(data, f"the message is not JSON, or nests deeper than {MAX_DEPTH}")
    match message:
        case [2, message_id, action, payload] if type(action) is str and _message_id([message_id]) is not None:
            if payload is not None and not isinstance(payload, dict):
                raise CallError(ErrorCode.SYNTAX, "the payload is not an object", message_id)
            return Call(message_id, action, payload or {})
        case [3, message_id, dict() | None as payload, *_]:
            return CallReply(str(message_id), payload or {})
        case [4, message_id, str(code), *rest]:
            return CallReply(str(message_id), None, code[:50], str(rest[0])[:255] if rest else "")
        case [3 | 4, message_id, *_]:
            return CallReply(str(message_id))
        case [int(kind), *rest] if kind not in (CALL, CALL_RESULT, CALL_ERROR):
            raise CallError(ErrorCode.MESSAGE_TYPE, f"there is no message type {kind}", _message_id(rest))
    known_id = _message_id(message[1:]) if isinstance(message, list) else None
    raise CallError(ErrorCode.ENVELOPE, "a call is [2, id, action, payload]", known_id)


def with_text(call: Call, data: bytes) -> Call:
    """For the call that `data` was decoded to. A payload that is not proper JSON is written anew."""
    with suppress(orjson.JSONDecodeError):
        if found := _PAYLOAD.fullmatch(data):
            orjson.loads(found[1])
            return call._replace(text=found[1].decode())
    return call._replace(text=orjson.dumps(call.payload).decode())


def encode_error(error: CallError, message_id: str | None, version: Version) -> bytes | None:
    """A CALLERROR frame. None on 1.6 for an unknown message type or an unreadable id, which it does not answer."""
    code = error.fault.value[version != "1.6"]
    if code is None or (message_id is None and version == "1.6"):
        return None
    return orjson.dumps([CALL_ERROR, "-1" if message_id is None else message_id, code, str(error)[:255], {}])


def _message_id(elements: list[Any]) -> str | None:
    first = elements[0] if elements else None
    return first if isinstance(first, str) and len(first) <= MAX_MESSAGE_ID_CHARS else None


def _unreadable(data: bytes, cause: str) -> CallReply:
    envelope = _ENVELOPE.match(data)
    if envelope is None:
        raise CallError(ErrorCode.ENVELOPE, cause)
    kind, message_id = int(envelope[1]), envelope[2].decode()
    if kind in (CALL_RESULT, CALL_ERROR):
        return CallReply(message_id)
    raise CallError(ErrorCode.SYNTAX if kind == CALL else ErrorCode.MESSAGE_TYPE, cause, message_id)


def _parse(data: bytes) -> Any:
    try:
        message = orjson.loads(data)
    except orjson.JSONDecodeError:
        message = _parse_sloppy(data)
    if data.count(b"[") + data.count(b"{") > MAX_DEPTH and nests_deeper(message, MAX_DEPTH):
        raise ValueError
    return message


def _parse_sloppy(data: bytes) -> Any:
    """Reads what C firmware prints: NaN, raw control characters, bytes that are not UTF-8, a closing NUL."""
    text = data.rstrip(b"\0").decode("utf-8-sig", errors="replace")
    message = json.loads(text, strict=False, parse_constant=_finite, parse_float=_finite)
    return orjson.loads(json.dumps(message, ensure_ascii=False).encode(errors="replace"))


def _finite(text: str) -> float | None:
    number = float(text)
    return number if math.isfinite(number) else None
