"""One connected charger: its set-up, the commands to it, and the events to replay to a new leader."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from websockets.frames import CloseCode

from classcharge.clock import Timer
from classcharge.config.premises import MAX_CONNECTORS
from classcharge.csms.contract.commands import (
    ClearMatching,
    ClearProfiles,
    Command,
    InspectProfiles,
    Result,
    SetProfile,
    Trigger,
)
from classcharge.csms.contract.events import Booted, Connected, Event, Ready, StatusChanged, TransactionReport
from classcharge.csms.ocpp.link import ChargerLink, LinkServices
from classcharge.csms.ocpp.operations import operate
from classcharge.csms.ocpp.profiles import Identity, ProfileWriter, check_profile
from classcharge.csms.ocpp.rpc.call_queue import CallOptions
from classcharge.csms.ocpp.setup import CALL_TIMEOUT_S, Setup
from classcharge.csms.ocpp.transport.frame_log import masked
from classcharge.csms.ocpp.transport.handshake import AdmittedCharger
from classcharge.csms.ocpp.transport.websocket import WebSocket

log = logging.getLogger(__name__)

SETTLE_S = 2
"""How long calls to a new connection are held back, in case a BootNotification comes."""
RECONNECT_EVERY_S = 3600
"""A charger that answers no commands is made to connect anew no more often."""
MAX_CONFIGURATIONS_PER_HOUR = 3
"""Some chargers reboot when they are configured."""


@dataclass(slots=True)
class StationHistory:
    """A charger's state that is kept across its connections, in memory."""

    boot_triggered: bool = False
    configured_at: deque[float] = field(default_factory=lambda: deque(maxlen=MAX_CONFIGURATIONS_PER_HOUR))
    unresponsive_at: float = -math.inf
    replaced_at: list[float] = field(default_factory=list)


class Station:
    """Runs set-up after a connection and after each boot, and reports Ready once profiles may be sent.

    A queued profile is dropped when a newer one has the same connector and purpose.
    """

    def __init__(
        self, websocket: WebSocket, charger: AdmittedCharger, services: LinkServices, history: StationHistory
    ) -> None:
        self.link = ChargerLink(websocket, charger, services, self)
        self._services = services
        self._history = history
        admission, known = charger.admission, charger.admission.known_dialect
        self._identity = Identity(admission.vendor, admission.model, admission.firmware)
        learned = {name: getattr(known, name) for name in known.learned if hasattr(known, name)} if known else {}
        self._profiles = ProfileWriter(self.link, self._identity, learned)
        self._max_stack_level: int | None = None
        self._connected: Connected | None = None
        self._booted: Booted | None = None
        self._ready: Ready | None = None
        self._statuses: dict[int, StatusChanged] = {}
        self._start_answered: dict[int | None, asyncio.Event] = {}
        self._newest: dict[tuple[int, str], object] = {}
        self._setup: asyncio.Task[None] | None = None
        self._settling: Timer | None = services.clock.call_later(SETTLE_S, self._begin_setup)
        self.link.calls.hold()

    def replay(self) -> list[Event]:
        if self._connected is None:
            return []
        events = [replace(self._connected, password_index=None), self._booted, *self._statuses.values()]
        return [event for event in (*events, self._ready) if event is not None]

    async def send(self, command: Command, may_send: Callable[[], bool]) -> Result:
        options = CallOptions(
            timeout_s=self._services.settings.call_timeout_s,
            # A later reduction must not overtake the clearing and then be cleared.
            urgent=isinstance(command, ClearProfiles | ClearMatching),
            objection=lambda: None if may_send() else "this node may no longer send commands",
        )
        if isinstance(command, InspectProfiles | ClearMatching):
            options = replace(options, timeout_s=min(CALL_TIMEOUT_S, options.timeout_s), optional=True)
        if isinstance(command, SetProfile):
            result = await self._set_profile(command, options)
        else:
            result = await operate(self.link.adapter, self.link.caller(options), command)
        if isinstance(command, ClearProfiles | ClearMatching) and result.outcome == "accepted":
            self._profiles.search_anew()
        return replace(result, data=masked(result.data))

    def on_event(self, event: Event) -> None:
        if isinstance(event, TransactionReport):
            if event.kind == "started":
                self._start_answered.setdefault(event.connector_id, asyncio.Event())
        elif isinstance(event, StatusChanged):
            if event.connector_id <= MAX_CONNECTORS:
                self._statuses[event.connector_id] = event
        elif isinstance(event, Ready):
            self._ready = event
        elif isinstance(event, Connected):
            self._connected = event
        elif isinstance(event, Booted):
            self._stop_setup()
            self._booted, self._ready = event, None

    def on_answered(self) -> None:
        if self._start_answered:
            self._release_starts()
        if self._setup is None and self.link.closed is None:
            self._begin_setup()

    def on_unresponsive(self) -> None:
        history, now = self._history, self.link.now()
        if abs(now - history.unresponsive_at) >= RECONNECT_EVERY_S:
            history.unresponsive_at = now
            self.link.close(CloseCode.POLICY_VIOLATION, "it stopped answering commands")

    def on_close(self) -> None:
        self._stop_setup()
        self._release_starts()

    async def _set_profile(self, command: SetProfile, options: CallOptions) -> Result:
        check_profile(command)
        key, ticket, fenced = (command.connector_id, command.purpose), object(), options.objection
        self._newest[key] = ticket

        def objection() -> str | None:
            # Otherwise a reduction that overtook this one would be undone by it.
            return fenced() if self._newest[key] is ticket else "a newer profile took its place"

        if command.purpose == "transaction" and command.connector_id in self._start_answered:
            await self._start_answered[command.connector_id].wait()
        return await self._profiles.write(command, replace(options, urgent=command.urgent, objection=objection))

    def _release_starts(self) -> None:
        while self._start_answered:
            self._start_answered.popitem()[1].set()

    def _end_settling(self) -> None:
        if self._settling is not None:
            self._settling.cancel()
            self._settling = None
            self.link.calls.release()

    def _begin_setup(self) -> None:
        self._end_settling()
        self._setup = asyncio.create_task(self._set_up_or_close())

    def _stop_setup(self) -> None:
        self._end_settling()
        if self._setup is not None:
            self._setup.cancel()
            self._setup = None

    async def _set_up_or_close(self) -> None:
        try:
            await self._set_up(Setup(self.link, self._services.settings))
        except Exception:
            log.exception("the set-up of %r failed", self.link.charger.charger_id)
            self._services.counters["internal_errors"] += 1
            if self._ready is None:
                self.link.close(CloseCode.INTERNAL_ERROR, "set-up failed")

    async def _set_up(self, setup: Setup) -> None:
        self._choose_dialect(await setup.discover())
        self._max_stack_level = setup.max_stack_level
        self._announce()
        await self._configure(setup)
        if not self._statuses:
            await setup.trigger(Trigger(message="status"))
        if self._booted is None and not self._identity.vendor and not self._history.boot_triggered:
            self._history.boot_triggered = True
            await setup.trigger(Trigger(message="boot"))

    def _choose_dialect(self, found: dict[str, Any]) -> None:
        learned = self._profiles.learned
        if self._booted is not None:
            identity = Identity(self._booted.vendor, self._booted.model, self._booted.firmware)
            if identity != self._identity:
                self._identity, learned = identity, {}
        self._profiles = ProfileWriter(
            self.link, self._identity, learned | found, unit_is_certain="unit" in found, on_change=self._announce
        )

    def _announce(self) -> None:
        dialect, level = self._profiles.dialect, self._max_stack_level
        self.link.post(Ready(**self.link.stamp(), link_id=self.link.id, dialect=dialect, max_stack_level=level))

    async def _configure(self, setup: Setup) -> None:
        changes, times, now = setup.changes(self._profiles.dialect), self._history.configured_at, self.link.now()
        if not changes or (len(times) == times.maxlen and now - times[0] < 3600):
            return
        times.append(now)
        for key, values in changes:
            await setup.change(key, values)
