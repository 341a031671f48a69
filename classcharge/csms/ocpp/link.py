"""One charger's connection: answers its calls in order, and passes its events to the backend."""

import asyncio
import logging
import uuid
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Protocol
from zoneinfo import ZoneInfo

import orjson
from websockets.frames import CloseCode

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp
from classcharge.csms.contract.events import Answer, Booted, ChargerCall, Connected, Disconnected, Event, Notice, Status
from classcharge.csms.contract.ports import Backend, ConnectionObserver, Direction, FrameObserver
from classcharge.csms.ocpp import v16, v201
from classcharge.csms.ocpp.adapter import EventHeader, Incoming, text
from classcharge.csms.ocpp.caller import Caller
from classcharge.csms.ocpp.charger_log import ChargerLog, LogTopic
from classcharge.csms.ocpp.registration import Registration
from classcharge.csms.ocpp.rpc import messages, schemas
from classcharge.csms.ocpp.rpc.call_queue import CallOptions, CallQueue
from classcharge.csms.ocpp.rpc.long_call import LongCall, TooLongError
from classcharge.csms.ocpp.rpc.messages import Call, CallError, ErrorCode, Payload
from classcharge.csms.ocpp.rpc.reports import PART_ACTIONS, Reports
from classcharge.csms.ocpp.signed_values import may_be_signed
from classcharge.csms.ocpp.times import format_time
from classcharge.csms.ocpp.transport.handshake import AdmittedCharger
from classcharge.csms.ocpp.transport.websocket import WebSocket
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

HOLD_S = 20
"""How long a call waits for the backend. Below the 30 s after which chargers count an attempt as failed."""
RETRY_S = 1
SILENT_HEARTBEATS = 3
MAX_WAITING_CALLS = 64
MAX_PASSED_ON_MB = 16
"""A longer call is passed on with its meter values thinned, as it is booked."""
ADAPTERS = {"1.6": v16.ADAPTER, "2.0.1": v201.ADAPTER}
_SALVAGED = {"StartTransaction", "StopTransaction", "MeterValues", "TransactionEvent"}


@dataclass(frozen=True, slots=True)
class LinkServices:
    """What all links share."""

    settings: Ocpp
    backend: Backend
    clock: Clock
    counters: Counter[str]
    frame_observers: tuple[FrameObserver, ...]
    charger_log: ChargerLog


class LinkObserver(Protocol):
    def on_event(self, event: Event) -> None:
        """Called before the backend gets the event."""

    def on_answered(self) -> None:
        """The reply to a call has gone out, or an error in its place."""

    def on_unresponsive(self) -> None:
        """Several commands in a row have gone unanswered."""

    def on_close(self) -> None: ...


class ChargerLink:
    """Handles replies and heartbeats on arrival, and queues all other calls. The caller must await `run`.

    A queued call is answered only after the backend has handled its events.
    """

    def __init__(
        self,
        websocket: WebSocket,
        charger: AdmittedCharger,
        services: LinkServices,
        observer: LinkObserver,
        registration: Registration,
    ) -> None:
        self.id = uuid.uuid4().hex
        self.charger = charger
        self.registration = registration
        self.adapter = ADAPTERS[charger.version]
        self.zone: tzinfo = ZoneInfo(charger.admission.timezone)
        self.voltage_v = charger.admission.voltage_v
        self.heartbeat_interval_s = services.settings.heartbeat_interval_s
        self.plugs: dict[tuple[int, int], Status] = {}
        self.now: Callable[[], float] = services.clock.now
        self.calls = CallQueue(services.clock, self._write, observer.on_unresponsive)
        self.closed: str | None = None
        """The reason, once the socket has closed."""
        self._websocket = websocket
        self._services = services
        self._observer = observer
        self._reports = Reports(services.clock)
        self._inbox: deque[tuple[Call, float] | Event] = deque()
        self._wake = asyncio.Event()
        self._long_call: LongCall | None = None
        self._long_parts: list[bytes] = []
        self._abandoned = False
        self._watchdog = services.clock.call_later(self.heartbeat_interval_s, self._watch)
        index, observed = charger.password_index, charger.admission.observe_only
        self.post(
            Connected(
                **self.stamp(), link_id=self.id, version=charger.version, password_index=index, observe_only=observed
            )
        )
        websocket.deliver_to(self)

    def announce(self) -> None:
        """Tells the frame observers of this connection. Call it once the charger's previous one is closed."""
        self._observe_connection(lambda it: it.on_connect(self.charger.charger_id, self.charger.version, self.now()))

    def stamp(self) -> EventHeader:
        return {"charger_id": self.charger.charger_id, "received_at": self.now()}

    def caller(self, options: CallOptions) -> Caller:
        return Caller(self.charger.version, self.calls, self._reports, self._services.clock, options)

    def collect(self, action: str, part: Payload) -> bool:
        return self._reports.collect(action, part) or self.charger.admission.passed_on

    def post(self, event: Event) -> None:
        """Queues an event for the backend that does not come from a charger's call."""
        if self.closed is None:
            self._inbox.append(event)
            self._wake.set()

    def notice(self, kind: str, detail: str, *, alarming: bool = False) -> None:
        self.post(Notice(**self.stamp(), kind=kind, detail=text(detail), alarming=alarming))

    def close(self, code: CloseCode, reason: str) -> None:
        self._websocket.close(code, reason)

    def abandon(self, code: CloseCode, reason: str) -> None:
        """Closes the socket, and stops retrying an unavailable backend."""
        self._abandoned = True
        self.close(code, reason)

    async def run(self) -> None:
        """Works through the inbox until the socket has closed, then reports Disconnected."""
        try:
            await self._work()
        except UnavailableError as error:
            # A CALLERROR would use up one of the charger's few attempts. Offline, it keeps its queue.
            self._log("dropped messages", f"what it has sent stays unanswered: {error}")
            self.close(CloseCode.TRY_AGAIN_LATER, "the central system is unavailable")
        self._inbox.clear()
        try:
            await self._report(Disconnected(**self.stamp(), link_id=self.id, reason=self.closed or ""))
        except UnavailableError as error:
            log.debug("the disconnection of %r went unrecorded: %s", self.charger.charger_id, error)

    async def tell(self, event: Event) -> Answer:
        self._observer.on_event(event)
        began = self.now()
        while True:
            try:
                return await self._services.backend.handle(event)
            except UnavailableError:
                if self.now() - began >= HOLD_S or self._abandoned:
                    raise
            self._services.counters["backend_retries"] += 1
            await self._services.clock.sleep(RETRY_S)

    async def register(self, boot: Booted) -> bool:
        registration = self.registration
        accepted = registration.accepts_boot(self.now())
        if accepted or not registration.pending:  # Otherwise it only asks again, and its set-up goes on.
            await self.tell(boot)
        if accepted:
            registration.accept(self.now())
        else:
            registration.answer_pending(self.now())
        return accepted

    def on_message(
        self, data: bytes, received_at: float, whole: bytes | None = None, lost_signed: bool = False
    ) -> None:
        """`whole` is the call before its meter values were thinned, if it is to be passed on."""
        self._observe("in", data, received_at)
        if self.closed is not None:
            self._log("dropped messages", "a message came after its socket was closed, and stays unanswered")
            return
        try:
            message = messages.decode(data)
        except CallError as error:
            self._refuse(error, error.message_id, "a message")
            return
        if not isinstance(message, Call):
            if fault := self.calls.receive(message):
                self._log("dropped messages", fault)
        elif message.action == "Heartbeat":
            self._reply(message, {"currentTime": format_time(received_at)})
        else:
            if message.action == "BootNotification":
                self.calls.hold()  # a command ahead of the reply sends some chargers into a boot loop
            if self.charger.admission.passed_on:
                message = messages.with_text(message, whole or data)
            if lost_signed or may_be_signed(data):
                message = message._replace(may_be_signed=True, lost_signed=lost_signed)
            self._inbox.append((message, received_at))
            self._wake.set()
        if len(self._inbox) >= MAX_WAITING_CALLS:
            self._websocket.pause("inbox")

    def on_long_message(self, part: bytes, is_last: bool, received_at: float) -> None:
        if self.closed is not None:
            return
        try:
            if self._long_call is None:
                self._long_call = self._begin_long_call(part, received_at)
            else:
                self._long_call.feed(part)
            self._long_parts.append(part)
            if not self.charger.admission.passed_on or self._long_call.size > MAX_PASSED_ON_MB * 2**20:
                self._long_parts.clear()
            if not is_last:
                return
            call, whole, self._long_call, self._long_parts = self._long_call, b"".join(self._long_parts), None, []
            shortened = call.finish()
        except TooLongError as error:
            self.close(CloseCode.MESSAGE_TOO_BIG, str(error))
            return
        kept = f"{call.kept} of its {call.count} meter values are read, with the first and the last"
        self._log("long messages", f"its {call.action} is {call.size / 2**20:.1f} MB long; {kept}")
        if self.charger.admission.passed_on and not whole and call.kept < call.count:
            detail = f"its {call.action} is over {MAX_PASSED_ON_MB} MB long, and its backend gets only a part: {kept}"
            self.notice("upstream_thinned", detail, alarming=True)
        self.on_message(shortened, received_at, whole, call.lost_signed)

    def on_throttled(self) -> None:
        rate = self._services.settings.max_messages_per_s
        self._log("delays", f"it sends more than {rate:g} messages a second (ocpp.max_messages_per_s), and is slowed")

    def on_close(self, reason: str, code: int | None) -> None:
        if code not in (None, CloseCode.SERVICE_RESTART):  # The gateway logs a restart once for all.
            self._log("closed sockets", f"closed its socket with code {code:d}: {reason}")
        elif self._websocket.is_inside_message:
            self._log("dropped messages", f"a message was cut off: {reason}")
        self.closed, self._long_call, self._long_parts = reason, None, []
        self._observe_connection(lambda it: it.on_disconnect(self.charger.charger_id, reason, self.now()))
        self._watchdog.cancel()
        self.calls.close(reason)
        self._reports.close()
        self._observer.on_close()
        self._wake.set()

    def _begin_long_call(self, beginning: bytes, received_at: float) -> LongCall:
        try:
            return LongCall(beginning, self._services.settings)
        except TooLongError:
            self._observe("in", beginning, received_at)
            raise

    async def _work(self) -> None:
        while self._inbox or self.closed is None:
            if not self._inbox:
                self._wake.clear()
                self._websocket.resume("inbox")
                await self._wake.wait()
                continue
            item = self._inbox.popleft()
            if isinstance(item, Event):
                await self._report(item)
            else:
                await self._answer(*item)
            del item

    async def _report(self, event: Event) -> None:
        try:
            await self.tell(event)
        except UnavailableError:
            raise
        except Exception:
            self._log_failure(type(event).__name__)

    async def _answer(self, call: Call, received_at: float) -> None:
        version, action = self.charger.version, call.action
        try:
            handler = self.adapter.handlers.get(action)
            if handler is None:
                fault = ErrorCode.UNSUPPORTED_ACTION if action in schemas.actions(version) else ErrorCode.UNKNOWN_ACTION
                raise CallError(fault, f"an OCPP {version} central system takes no such call")
            self._check_registration(action)
            dropped: list[str] = []
            payload = schemas.conform(version, action, call.payload, salvage=action in _SALVAGED, dropped=dropped)
            stamp: EventHeader = {"charger_id": self.charger.charger_id, "received_at": received_at}
            incoming = Incoming(action, payload, stamp, self, dropped=dropped)
            if call.may_be_signed:
                incoming.take_signed(lost_some=call.lost_signed)
            reply = await handler(incoming)
            if self.charger.admission.passed_on:
                answer = await self.tell(ChargerCall(**stamp, action=action, payload=call.text, reply=reply))
                reply = reply if answer.reply is None else answer.reply
            self._reply(call, reply)
            if "dropped_sample" in incoming.flags:
                dropped.append("a meter value that cannot be read")
            if dropped:
                self._log("messages read in part", f"dropped from its {action}: {text('; '.join(dropped))}")
        except CallError as error:
            self._reports.spoil(action)
            self._refuse(error, call.message_id, repr(action[:50]))
        except UnavailableError:
            raise
        except Exception:
            self._log_failure(action)
            self._write_error(CallError(ErrorCode.INTERNAL, "the central system failed"), call.message_id)
        self._observer.on_answered()
        if action == "BootNotification":
            self.calls.release()

    def _check_registration(self, action: str) -> None:
        if action == "BootNotification" or action in PART_ACTIONS.values() or self.registration.see_call():
            return
        served = self.adapter.served_while_pending
        if served is not None and action not in served:
            raise CallError(ErrorCode.NOT_ACCEPTED, "its boot is still pending")

    def _log(self, topic: LogTopic, line: str) -> bool:
        return self._services.charger_log.warn(self.charger.charger_id, topic, line)

    def _log_failure(self, subject: str) -> None:
        log.exception("handling %s of %r failed", subject, self.charger.charger_id)
        self._services.counters["internal_errors"] += 1

    def _refuse(self, error: CallError, message_id: str | None, subject: str) -> None:
        self._services.counters["malformed_frames"] += 1
        self._write_error(error, message_id)
        if self._log("refused messages", detail := f"{subject} was refused: {error}"):
            self.notice("malformed", detail)

    def _reply(self, call: Call, payload: Payload) -> None:
        self._write(orjson.dumps([messages.CALL_RESULT, call.message_id, payload]))

    def _write_error(self, error: CallError, message_id: str | None) -> None:
        if frame := messages.encode_error(error, message_id, self.charger.version):
            self._write(frame)

    def _write(self, frame: bytes) -> None:
        if self.closed is None:
            self._observe("out", frame, self.now())
            self._websocket.send(frame)

    def _observe(self, direction: Direction, frame: bytes, at: float) -> None:
        self._services.counters[f"frames_{direction}"] += 1
        for observer in self._services.frame_observers:
            try:
                observer.on_frame(self.charger.charger_id, direction, frame, at)
            except Exception:
                self._log_failure("a frame")

    def _observe_connection(self, tell: Callable[[ConnectionObserver], None]) -> None:
        for observer in self._services.frame_observers:
            try:
                if isinstance(observer, ConnectionObserver):
                    tell(observer)
            except Exception:
                self._log_failure("a connection")

    def _watch(self) -> None:
        """Pings a quiet charger, and closes a silent one. Any received data counts as activity, not just a pong."""
        silent_s = self.now() - self._websocket.heard_at
        if silent_s >= SILENT_HEARTBEATS * self.heartbeat_interval_s:
            self.close(CloseCode.GOING_AWAY, f"nothing was heard for {silent_s:.0f} s")
            return
        if silent_s > self.heartbeat_interval_s:
            self._websocket.ping()
        self._watchdog = self._services.clock.call_later(self.heartbeat_interval_s / 2, self._watch)
