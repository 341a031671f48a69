"""Answers the central system's calls as the recorded charger did, or as one that can only repeat itself must."""

import json
from collections import defaultdict
from typing import Any, NamedTuple

from classcharge.simulator.live.charger import schemas
from classcharge.simulator.live.charger.personality import Version
from classcharge.simulator.live.playback.frames import WireFrame, error_frame, leaves, result_frame
from classcharge.simulator.live.playback.mover import FrameMover
from classcharge.simulator.live.playback.recording import Recording

_SUBJECTS = {
    *("key", "component", "variable", "attributeType", "connectorId", "evseId", "evse", "requestedMessage"),
    *("chargingProfilePurpose", "chargingRateUnit", "vendorId", "messageId", "reportBase", "updateType"),
}
"""Calls are alike if their action and these fields are the same."""
_RESULTS_BY_ITEM = {"GetVariables": "getVariableResult", "SetVariables": "setVariableResult"}
_ACCEPTED: dict[str, Any] = {"status": "Accepted"}
_WITHOUT_RECORD: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("SetChargingProfile", "ClearChargingProfile", "ChangeConfiguration"), _ACCEPTED),
    **dict.fromkeys(("SendLocalList", "ClearCache", "SetDisplayMessage"), _ACCEPTED),
    "CostUpdated": {},
    "DataTransfer": {"status": "UnknownVendorId"},
    "GetChargingProfiles": {"status": "NoProfiles"},
    "GetTransactionStatus": {"messagesInQueue": False},
}
"""Any other call asks for something that a recording cannot do, and is rejected."""


class _RecordedAnswer(NamedTuple):
    at: float
    call: dict[str, Any]
    reply: WireFrame


class RecordedAnswers:
    def __init__(self, recording: Recording, mover: FrameMover) -> None:
        self._mover = mover
        self._answers: defaultdict[str, list[_RecordedAnswer]] = defaultdict(list)
        self._items: dict[str, dict[str, Any]] = {}
        """What it last said of each setting, for calls that ask for them in other groups."""
        for connection in recording.connections:
            for call in connection.received:
                moved = WireFrame.of(mover.move(call.frame.data, connection.version))
                if call.reply is not None and (payload := moved.payload()) is not None:
                    answer = _RecordedAnswer(call.at, payload, call.reply)
                    self._answers[_likeness(connection.version, moved.name, payload)].append(answer)
                    self._note_items(moved.name, call.reply)

    def answer(self, message_id: str, action: str, payload: dict[str, Any], version: Version, at: float) -> bytes:
        """For a valid call. Of several like calls, an equal one counts, and then the one recorded nearest to `at`."""
        if like := self._answers.get(_likeness(version, action, payload)):
            chosen = min(like, key=lambda each: (each.call != payload, abs(each.at - at)))
            self._mover.rename("requestId", chosen.call.get("requestId"), payload.get("requestId"))
            return WireFrame.of(self._mover.move(chosen.reply.data, version)).with_id(message_id)
        reply = self._without_record(action, payload, version)
        if schemas.fault_in(reply, version, action, reply=True) is not None:
            return error_frame(message_id, "NotSupported", "The recording has no reply to such a call")
        return result_frame(message_id, reply)

    def _note_items(self, action: str, reply: WireFrame) -> None:
        if action == "GetConfiguration" or action in _RESULTS_BY_ITEM:
            items = (reply.payload() or {}).get(_RESULTS_BY_ITEM.get(action, "configurationKey"))
            for item in items if isinstance(items, list) else ():
                if isinstance(item, dict):
                    self._items[_item_name(action, item)] = item

    def _without_record(self, action: str, payload: dict[str, Any], version: Version) -> dict[str, Any]:
        if action == "GetConfiguration":
            keys = payload.get("key") or [item.get("key") for item in self._items.values() if "key" in item]
            found = [self._items.get(_item_name(action, {"key": key})) for key in keys]
            unknown = [key for key, item in zip(keys, found, strict=True) if item is None]
            return {"configurationKey": [item for item in found if item is not None], "unknownKey": unknown}
        if results := _RESULTS_BY_ITEM.get(action):
            status = {"attributeStatus": "Accepted" if action == "SetVariables" else "UnknownVariable"}
            asked = [
                {name: item[name] for name in ("component", "variable", "attributeType") if name in item}
                for item in payload[results.replace("Result", "Data")]
            ]
            return {results: [self._items.get(_item_name(action, item), item | status) for item in asked]}
        if action == "GetLocalListVersion":
            return {"listVersion" if version == "1.6" else "versionNumber": 0}
        return _WITHOUT_RECORD.get(action, {"status": "Rejected"})


def _likeness(version: Version, action: str, payload: dict[str, Any]) -> str:
    subjects = _SUBJECTS | {"transactionId"} if action == "GetTransactionStatus" else _SUBJECTS
    fields = [(path, value) for path, value in leaves(payload) if not subjects.isdisjoint(path.split("."))]
    return repr((version, action, sorted(map(repr, fields))))


def _item_name(action: str, item: dict[str, Any]) -> str:
    """OCPP compares the names of settings without regard to case."""
    names = item.get("key"), item.get("component"), item.get("variable"), item.get("attributeType", "Actual")
    return json.dumps([action, *names], sort_keys=True).lower()
