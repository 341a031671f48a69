"""Follows one charger's frames: pairs calls with replies, times them, and has the rules checked."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from classcharge.simulator.live.charger.frames import OcppFrame, Receipt, frame_fields
from classcharge.simulator.live.charger.rules import RuleCheck, SentCall, remember
from classcharge.simulator.live.charger.state import StationState
from classcharge.simulator.live.load_figures import LoadFigures
from classcharge.simulator.live.violations import Violations


@dataclass
class FleetMonitor:
    """What the conversations of a fleet add up to."""

    violations: Violations = field(default_factory=Violations)
    figures: LoadFigures = field(default_factory=LoadFigures)
    listeners: list[Callable[[OcppFrame], None]] = field(default_factory=list)
    """Each is given every frame of either side."""


class Conversation:
    def __init__(self, station: StationState, monitor: FleetMonitor) -> None:
        self.connections = 0
        self._station, self._figures, self._listeners = station, monitor.figures, monitor.listeners
        self._rules = RuleCheck(station, monitor.violations)
        self._unanswered: dict[str, list[SentCall]] = {}
        """By message id, which some chargers use more than once. A reply may come after its time-out."""
        self._last_id = ""
        self._unreadable_sent = 0
        self._closed_on: set[str] = set()
        """The actions whose last call was open when the central system closed the connection."""

    def connected(self, *, lacks_subprotocol: bool) -> None:
        self._figures.connected(again=self.connections > 0)
        self.connections += 1
        self._last_id = ""
        self._rules.connected()
        if lacks_subprotocol:
            self._rules.broken("no_subprotocol", "the handshake agreed to none of the OCPP versions that were offered")

    def could_not_connect(self) -> None:
        self._figures.counts["connection_failures"] += 1

    def disconnected(self, *, by_csms: bool) -> None:
        """A restart may leave a call unanswered, but not the same one twice."""
        self._figures.disconnected()
        if by_csms and (calls := self._unanswered.get(self._last_id)):
            action = calls[-1].action
            if action in self._closed_on:
                self._rules.broken("unanswered_call", f"{action} again got a closed connection in place of a reply")
            self._closed_on.add(action)

    def sent_call(self, text: str, message_id: str, action: str, payload: Any, *, scripted: bool = False) -> None:
        self._last_id = message_id
        call = SentCall(action, payload, time.perf_counter(), scripted)
        remember(self._unanswered, message_id, [*self._unanswered.get(message_id, ())[-3:], call])
        self._tell_sent(text)

    def sent_reply(self, text: str, call: OcppFrame) -> None:
        self._rules.answered(call.message_id, time.perf_counter())
        self._tell_sent(text, call.action)

    def sent_text(self, text: str) -> None:
        """A frame that a test has written, and that need not be valid."""
        fields = frame_fields(text)
        if fields["kind"] == "call":
            self.sent_call(text, str(fields["message_id"]), fields["action"], fields["payload"], scripted=True)
            return
        if fields["kind"] == "malformed":
            self._unreadable_sent += 1
        else:
            self._rules.answered(fields["message_id"], time.perf_counter())
        self._tell_sent(text)

    def read(self, data: str | bytes) -> OcppFrame:
        fields, station = frame_fields(data), self._station
        if fields["kind"] in ("result", "error") and (calls := self._unanswered.get(str(fields["message_id"]))):
            fields["action"] = calls[-1].action
        frame = OcppFrame(at=station.clock.now(), charger_id=station.id, sender="csms", **fields)
        self._rules.check_form(frame, binary=isinstance(data, bytes))
        return frame

    def received(self, frame: OcppFrame, receipt: Receipt) -> None:
        if frame.kind == "call":
            self._figures.counts["calls_received"] += 1
            self._rules.check_call(frame, receipt)
        elif frame.kind != "malformed":
            self._received_reply(frame, receipt)
        self._tell(frame)

    def timed_out(self, message_id: str) -> None:
        """No reply has come, although the link was sound."""
        if calls := self._unanswered.get(message_id):
            self._figures.timed_out()
            self._rules.broken("unanswered_call", f"{calls[-1].action} got no reply in time")

    def _received_reply(self, reply: OcppFrame, receipt: Receipt) -> None:
        message_id = str(reply.message_id)
        if calls := self._unanswered.get(message_id):
            call = calls.pop()
            if not calls:
                del self._unanswered[message_id]
            self._closed_on.discard(call.action)
            self._figures.answered(call.action, receipt.real_s - call.real_s, failed=reply.kind == "error")
            self._rules.check_reply(reply, call, receipt)
        elif reply.kind == "error" and self._unreadable_sent:
            self._unreadable_sent -= 1
        else:
            self._rules.broken("unexpected_reply", f"{reply.text[:60]!r} answers no call, or one that had its reply")

    def _tell_sent(self, text: str, action: str | None = None) -> None:
        if self._listeners:
            station, fields = self._station, frame_fields(text)
            fields.setdefault("action", action)
            self._tell(OcppFrame(at=station.clock.now(), charger_id=station.id, sender="charger", **fields))

    def _tell(self, frame: OcppFrame) -> None:
        for listener in self._listeners:
            listener(frame)
