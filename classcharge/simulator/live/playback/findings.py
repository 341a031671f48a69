"""Judges the central system's frames, by the schemas and against the recorded ones."""

import json
from collections import Counter
from typing import Any, Literal

import orjson

from classcharge.simulator.live.charger import schemas
from classcharge.simulator.live.charger.personality import Version
from classcharge.simulator.live.playback.frames import ERROR, WireFrame, leaves
from classcharge.simulator.live.playback.recording import RecordedMessage

FindingKind = Literal["error", "timeout", "invalid_reply", "invalid_call", "difference"]

MAX_LISTED = 100
"""Of each kind."""
_MAX_DETAIL_CHARS = 300
_COUNT_NAMES: dict[FindingKind, str] = {
    "error": "errors",
    "timeout": "timeouts",
    "invalid_reply": "invalid_replies",
    "invalid_call": "invalid_calls",
    "difference": "differences",
}
_OF_THE_MOMENT = ("currentTime", "expiryDate", "cacheExpiryDateTime", "transactionId", "totalCost")
_CARDS = ("parentIdTag", "idToken")


class PlaybackFindings:
    def __init__(self) -> None:
        self._counts: Counter[FindingKind] = Counter()
        self._listed: list[dict[str, Any]] = []

    def add(self, kind: FindingKind, line: int | None, action: str, detail: str) -> None:
        """`line` is that of the charger's frame in the recording."""
        self._counts[kind] += 1
        if self._counts[kind] <= MAX_LISTED:
            self._listed.append({"kind": kind, "line": line, "action": action, "detail": detail[:_MAX_DETAIL_CHARS]})

    def judge_reply(self, call: RecordedMessage, reply: WireFrame, version: Version) -> None:
        action = call.frame.name
        if fault := fault_in_frame(reply, version, action):
            self.add("invalid_reply", call.line, action, fault)
            return
        if reply.kind == ERROR:
            self.add("error", call.line, action, f"{reply.name}: {orjson.loads(reply.data)[3]}")
        if call.reply is not None and (difference := _difference(call.reply, reply)):
            self.add("difference", call.line, action, difference)

    def report(self) -> dict[str, Any]:
        ok = not any(kind != "difference" for kind in self._counts)
        return {"ok": ok, **{name: self._counts[kind] for kind, name in _COUNT_NAMES.items()}, "findings": self._listed}


def fault_in_frame(frame: WireFrame, version: Version, action: str) -> str | None:
    """What is wrong with a call of this action, or with a reply to one. A vendor's own action has no schema."""
    try:
        message = orjson.loads(frame.data)
    except ValueError:
        return "it is not JSON"
    match message:
        case [4, str(), str(), str(), dict()]:
            return None
        case [2, str(), str(), dict(payload)] | [3, str(), dict(payload)] if frame.payload() is not None:
            known = action in schemas.actions(version)
            return schemas.fault_in(payload, version, action, reply=message[0] == 3) if known else None
    return "it does not have the elements of a call, a result or an error"


def _difference(recorded: WireFrame, now: WireFrame) -> str:
    if ERROR in (recorded.kind, now.kind):
        was, is_now = (f"the error {frame.name}" if frame.kind == ERROR else "a result" for frame in (recorded, now))
        return "" if was == is_now else f"was {was}, is {is_now}"
    before, after = (dict(leaves(frame.payload() or {})) for frame in (recorded, now))
    changes = []
    for path in sorted(before.keys() | after.keys()):
        was, is_now = (json.dumps(side[path]) if path in side else "absent" for side in (before, after))
        is_masked = path.endswith(_CARDS) and was.startswith('"MASKED') and path in after
        if was != is_now and not is_masked and not path.endswith(_OF_THE_MOMENT):
            changes.append(f"{path} was {was}, is {is_now}")
    return "; ".join(changes)
