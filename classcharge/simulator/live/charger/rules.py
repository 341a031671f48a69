"""Checks what a central system sends to one charger against the schemas and the rules of OCPP."""

import math
from typing import Any, NamedTuple, TypeVar

from classcharge.clock import ScaledClock
from classcharge.simulator.live.charger import schemas
from classcharge.simulator.live.charger.frames import OcppFrame, Receipt
from classcharge.simulator.live.charger.profiles import ForbiddenProfileError, Payload, read_profile
from classcharge.simulator.live.charger.state import StationState
from classcharge.simulator.live.violations import RuleName, Violations

T = TypeVar("T")

_SHORTEST_TIMEOUT_S = 2
"""OCPP leaves the time-out to the caller. A call that follows an unanswered one sooner has not waited for it."""
_MAX_ID_LENGTH = 36
_REMEMBERED = 64
_CORE_ACTIONS = (
    "Authorize",
    "BootNotification",
    "Heartbeat",
    "MeterValues",
    "StartTransaction",
    "StatusNotification",
    "StopTransaction",
    "TransactionEvent",
)
_NOT_WHILE_PENDING = ("RemoteStartTransaction", "RemoteStopTransaction")


class SentCall(NamedTuple):
    action: str
    payload: Any
    real_s: float
    scripted: bool
    """A test has written it, so the central system may have good reason to refuse it."""


class RuleCheck:
    """The order of events is judged by their receipts, since a charger may act on a frame late."""

    def __init__(self, station: StationState, violations: Violations) -> None:
        self._station, self._violations = station, violations
        self._ended: dict[object, float] = {}
        """When the reply to each transaction's end came."""
        self._starts: dict[object, Payload] = {}
        self.connected()

    def connected(self) -> None:
        self._call_ids: dict[object, str | None] = {}
        self._last_call: tuple[OcppFrame, Receipt] | None = None
        self._answered_real_s = math.inf
        self._boot_status, self._boot_real_s = "", math.inf

    def broken(self, rule: RuleName, detail: str) -> None:
        self._violations.add(rule, self._station.id, self._station.clock.now(), detail)

    def answered(self, message_id: object, real_s: float) -> None:
        """The charger has sent a reply."""
        if self._last_call is not None and self._last_call[0].message_id == message_id:
            self._answered_real_s = real_s

    def check_form(self, frame: OcppFrame, *, binary: bool) -> None:
        if frame.kind == "malformed":
            problem = "is not a call, a result or an error"
        elif binary:
            problem = "is a binary frame"
        elif not isinstance(frame.message_id, str) or len(frame.message_id) > _MAX_ID_LENGTH:
            problem = f"needs text of at most {_MAX_ID_LENGTH} characters as its message id"
        elif frame.kind == "error" and not isinstance(frame.payload, dict):
            problem = "needs an object as its error details"
        else:
            return
        self.broken("malformed_frame", f"{frame.text[:60]!r} {problem}")

    def check_call(self, call: OcppFrame, receipt: Receipt) -> None:
        action, version = str(call.action), self._station.version
        self._check_turn(call, receipt)
        if (earlier := self._call_ids.get(str(call.message_id))) is not None:
            self.broken("repeated_message_id", f"{action} has the id {call.message_id!r} of an earlier {earlier}")
        remember(self._call_ids, str(call.message_id), action)
        rejected = self._boot_status == "Rejected" and action != "TriggerMessage"
        pending = self._boot_status == "Pending" and action in _NOT_WHILE_PENDING
        if (rejected or pending) and receipt.real_s > self._boot_real_s:
            self.broken("command_before_acceptance", f"{action} came after the boot was answered {self._boot_status}")
        if action not in schemas.actions(version):
            self.broken("invalid_call", f"{action[:60]!r} is not an action of OCPP {version}")
        elif (fault := schemas.fault_in(call.payload, version, action)) is not None:
            self.broken("invalid_call", f"{action}: {fault}")
        elif action == "SetChargingProfile":
            self._check_profile(call.payload, receipt)

    def check_reply(self, reply: OcppFrame, call: SentCall, receipt: Receipt) -> None:
        action, station = call.action, self._station
        if action not in schemas.actions(station.version):
            return
        if reply.kind == "error":
            owed = (
                action in _CORE_ACTIONS and not call.scripted and (station.registered or action == "BootNotification")
            )
            if owed and schemas.fault_in(call.payload, station.version, action) is None:
                self.broken("refused_call", f"a valid {action} got the error {reply.error}")
        elif (fault := schemas.fault_in(reply.payload, station.version, action, reply=True)) is not None:
            self.broken("invalid_reply", f"the reply to {action}: {fault}")
        elif action == "BootNotification":
            self._boot_status, self._boot_real_s = reply.payload["status"], receipt.real_s
        elif action == "StartTransaction":
            self._check_transaction_id(call.payload, reply.payload)
        else:
            self._follow_transaction(call, receipt)

    def _check_turn(self, call: OcppFrame, receipt: Receipt) -> None:
        if self._last_call is not None and receipt.real_s < self._answered_real_s:
            (earlier, before), clock = self._last_call, self._station.clock
            speed = clock.speed if isinstance(clock, ScaledClock) else 1
            if max(receipt.real_s - before.real_s, (receipt.at - before.at) / speed) < _SHORTEST_TIMEOUT_S:
                self.broken("concurrent_calls", f"{call.action} came before {earlier.action} was answered")
        self._last_call, self._answered_real_s = (call, receipt), math.inf

    def _check_profile(self, request: Payload, receipt: Receipt) -> None:
        version = self._station.version
        keys = ("csChargingProfiles", "connectorId") if version == "1.6" else ("chargingProfile", "evseId")
        try:
            profile = read_profile(request[keys[0]], request[keys[1]], version, 0)
        except ForbiddenProfileError as error:
            self.broken("invalid_profile", error.cause)
            return
        named = profile.transaction_id
        if profile.purpose != "tx" and named is not None:
            self.broken("invalid_profile", "only a TxProfile may name a transaction")
        elif profile.purpose == "tx" and named is None and version == "2.0.1":
            self.broken("invalid_profile", "a TxProfile must name its transaction")
        elif self._ended.get(named, math.inf) < receipt.real_s:
            self.broken("profile_for_ended_transaction", f"a TxProfile names {named!r}, whose end had been answered")

    def _check_transaction_id(self, start: Any, reply: Payload) -> None:
        number = reply["transactionId"]
        self._ended.pop(number, None)
        if reply["idTagInfo"]["status"] == "Accepted":
            if self._starts.get(number, start) != start:
                self.broken("repeated_transaction_id", f"two transactions of this charger were given the id {number}")
            remember(self._starts, number, start)

    def _follow_transaction(self, call: SentCall, receipt: Receipt) -> None:
        match call.action, call.payload:
            case "StopTransaction", {"transactionId": int(number)}:
                remember(self._ended, number, receipt.real_s)
            case "TransactionEvent", {"eventType": "Ended", "transactionInfo": {"transactionId": str(name)}}:
                remember(self._ended, name, receipt.real_s)
            case "TransactionEvent", {"eventType": "Started", "transactionInfo": {"transactionId": str(name)}}:
                self._ended.pop(name, None)


def remember(latest: dict[Any, T], key: object, value: T) -> None:
    """Adds to a table that keeps only its newest entries."""
    latest[key] = value
    if len(latest) > _REMEMBERED:
        del latest[next(iter(latest))]
