"""A simulated charging station: its components, boot, heartbeat and reboot."""

import math
import random
import ssl
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol, cast

from classcharge.clock import Clock
from classcharge.config.premises import Charger
from classcharge.simulator.live.charger.authorization import TokenAuthorization
from classcharge.simulator.live.charger.connector import ConnectorContext, ConnectorReports, SimulatedConnector
from classcharge.simulator.live.charger.conversation import Conversation, FleetMonitor
from classcharge.simulator.live.charger.frames import OcppFrame, Receipt
from classcharge.simulator.live.charger.link import ChargerSocket, StationLink
from classcharge.simulator.live.charger.maintenance import Maintenance, TransferReports
from classcharge.simulator.live.charger.outbox import Message, Outbox
from classcharge.simulator.live.charger.overrides import ReplyOverrides
from classcharge.simulator.live.charger.personality import Personality, Version, find_personality
from classcharge.simulator.live.charger.profiles import Payload, Profile
from classcharge.simulator.live.charger.settings import Settings
from classcharge.simulator.live.charger.smart_charging import SmartCharging
from classcharge.simulator.live.charger.state import HardwareFault, Start, StationState, select
from classcharge.simulator.live.charger.times import parse_time
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.timers import MovableTimer

_BOOT_RETRY_S = 30
_SYNC_S = 3600


class StationEndpoint(ConnectorReports, TransferReports, Protocol):
    """The adapter for one OCPP version, as a station and its faults use it."""

    sent_at: float
    """When its latest call went out."""
    loses_replies_until: float
    late_until: float
    late_s: float

    @property
    def open_call_id(self) -> str | None: ...
    async def listen(self, socket: ChargerSocket) -> None: ...
    async def take(self, frame: OcppFrame, receipt: Receipt) -> None: ...
    def abandon_call(self) -> None: ...
    def send_next(self) -> None: ...
    def post(self, action: str, payload: Payload) -> None: ...
    def boot_payload(self, *, triggered: bool) -> Payload: ...
    def send_authorize(self, start: Start, decide: Callable[[str | None], None]) -> None: ...
    def report_status(self, connector_id: int = 0) -> None: ...
    def report_fault(self, connector_id: int, fault: HardwareFault, *, cleared: bool) -> None: ...


class SimulatedStation(StationState):
    """Connects the components, which see it only as a `StationState`. `endpoints` has an adapter per subprotocol."""

    def __init__(
        self,
        wiring: Charger,
        clock: Clock,
        grid: Grid,
        monitor: FleetMonitor,
        *,
        urls: Sequence[str],
        tls: ssl.SSLContext | None,
        version: Version,
        personality: Personality,
        voltage_v: float,
        seed: int,
        endpoints: Mapping[str, Callable[["SimulatedStation"], StationEndpoint]],
    ) -> None:
        super().__init__(wiring, clock, version, personality, voltage_v)
        self.seed = seed
        rng = random.Random(f"{seed} {wiring.id}")
        self.connectors: list[SimulatedConnector] = []
        self.on_accepted: Callable[[], object] = lambda: None
        """Called when a boot is accepted."""
        self.overrides = ReplyOverrides()
        self.conversation = Conversation(self, monitor)
        self.link = StationLink(self, self.conversation, urls, tls, rng, self._link_up, self._link_down)
        self.outbox = Outbox(clock, lambda: self.endpoint.send_next())
        self.maintenance = Maintenance(self, self.connectors, lambda: self.endpoint, self.reboot)
        crash = partial(self.maintenance.reset, "Reboot")
        self.settings = Settings(self, self._reschedule, self.link.change_password, crash)
        self.smart_charging = SmartCharging(self, self.connectors, self.refresh)
        self.authorization = TokenAuthorization(
            self, self.connectors, self.settings, lambda start, decide: self.endpoint.send_authorize(start, decide)
        )
        context = ConnectorContext(
            grid,
            self.settings,
            self.smart_charging,
            self.outbox,
            reports=lambda: self.endpoint,
            authorize=self.authorization.authorize,
            on_start=self.refresh,
            on_stop=self.maintenance.transaction_ended,
        )
        for number in range(1, wiring.connectors + 1):
            self.connectors.append(SimulatedConnector(self, number, rng.randrange(20_000), context))
        self._endpoints = endpoints
        self.endpoint: StationEndpoint = endpoints[f"ocpp{version}"](self)
        self._synced_at = self._offline_since = -math.inf
        self._power_up = MovableTimer(clock, self._power_on)
        self._boot_retry = MovableTimer(clock, self.send_boot)
        self._heartbeat = MovableTimer(clock, self._heartbeat_due)
        self._aligned = MovableTimer(clock, self._sample_aligned)

    @property
    def profiles(self) -> list[Profile]:
        return self.smart_charging.profiles

    @property
    def firmware(self) -> str:
        return f"1.{self.maintenance.firmware_updates}"

    def reboot(self, down_s: float = 30, reason: str = "PowerLoss") -> None:
        """Transactions end. Cars that are still plugged in start new ones as soon as the charger is back."""
        self.powered = self.registered = self.pending = self.heard_boot_reply = False
        self.link.drop(down_s)
        for connector in self.connectors:
            connector.stop(reason)
        for profile in self.profiles:
            profile.forgotten |= self.personality.loses_limit_on_reboot
        self._power_up.set(self.clock.now() + down_s)

    def raise_fault(
        self,
        tech_code: str,
        connector_id: int = 0,
        *,
        error_code: str = "OtherError",
        info: str | None = None,
        stops_charging: bool = True,
    ) -> None:
        """A fault of a connector, or for 0 of the whole charger. It replaces the last, and outlasts a reboot.

        Transactions go on without current, and no new one begins.
        """
        if not self.select(connector_id):
            raise ValueError(f"{self.id} has no connector {connector_id}")
        self._change_fault(connector_id, HardwareFault(tech_code, error_code, info, stops_charging))

    def clear_fault(self, connector_id: int = 0) -> None:
        self._change_fault(connector_id, None)

    def skew_clock(self, seconds: float) -> None:
        """Run the clock this far ahead of the central system's time."""
        self.time.skew_s = seconds
        self.refresh()

    def set_personality(self, personality: str | Personality) -> None:
        """Its OCPP version stays. Vendor and model are announced at the next boot."""
        self.personality = find_personality(personality)
        self.refresh()

    def select(self, connector_id: int) -> list[SimulatedConnector]:
        return select(self.connectors, connector_id)

    def new_transaction_id(self) -> str:
        """Unique across runs, so that a central system with a store does not treat it as a duplicate."""
        return f"{int(self.time.now()):x}-{len(self.sessions)}"

    def refresh(self) -> None:
        for connector in self.connectors:
            connector.refresh()

    def _change_fault(self, connector_id: int, fault: HardwareFault | None) -> None:
        stopped = self.is_faulted(connector_id)
        former = self.faults.pop(connector_id, None)
        if fault is not None:
            self.faults[connector_id] = fault
        for connector in self.select(connector_id):
            if stopped:
                connector.return_to_service()
            else:
                connector.refresh()
        if former is not None:
            self.endpoint.report_fault(connector_id, former, cleared=True)
        if fault is not None:
            self.endpoint.report_fault(connector_id, fault, cleared=False)

    def _reschedule(self) -> None:
        """Restart the periodic messages with the current settings."""
        for connector in self.connectors:
            connector.apply_settings()
        self._schedule_heartbeat()
        self._schedule_aligned()

    def _link_up(self, socket: ChargerSocket) -> Coroutine[None, None, None]:
        agreed = socket.subprotocol
        if agreed and agreed != f"ocpp{self.version}" and not self.outbox and not self.maintenance.busy:
            self.endpoint = self._endpoints[agreed](self)
            self.version = cast(Version, agreed.removeprefix("ocpp"))
        self.outbox.open()
        if not self.registered:
            self.send_boot()
        elif self.personality.status_on_reconnect:
            self._report_status_after_outage()
        self._schedule_heartbeat()
        self.refresh()
        self.endpoint.send_next()
        return self.endpoint.listen(socket)

    def _report_status_after_outage(self) -> None:
        """After one that was shorter than OfflineThreshold, only what has changed."""
        if not 0 <= self.clock.now() - self._offline_since < self.settings.number("OfflineThreshold"):
            self.endpoint.report_status()
            return
        for connector in self.connectors:
            if connector.status_since >= self._offline_since:
                self.endpoint.report_status(connector.id)

    def _link_down(self) -> None:
        self._offline_since = self.clock.now()
        self.endpoint.abandon_call()
        self.outbox.close()
        self._boot_retry.cancel()
        self._heartbeat.cancel()
        self.refresh()

    def send_boot(self, *, triggered: bool = False) -> None:
        self._boot_retry.cancel()
        payload = self.endpoint.boot_payload(triggered=triggered)
        self.outbox.add(Message("BootNotification", payload, self._booted, self._boot_later))

    def send_heartbeat(self) -> None:
        self.outbox.add(Message("Heartbeat", {}, self._sync))

    def close(self) -> None:
        for timer in (self._power_up, self._boot_retry, self._heartbeat, self._aligned):
            timer.cancel()
        for connector in self.connectors:
            connector.close()
        self.maintenance.close()

    def _power_on(self) -> None:
        self.powered = True
        for connector in self.connectors:
            connector.notice_car()

    def _booted(self, reply: Payload) -> None:
        self.heard_boot_reply, self.registered = True, reply["status"] == "Accepted"
        was_pending, self.pending = self.pending, reply["status"] == "Pending"
        self._sync(reply)
        self.refresh()
        if not self.registered:
            self.link.last_error = f"its BootNotification was answered {reply['status']}"
            self._boot_later(reply["interval"])
            return
        if reply["interval"] > 0:
            self.settings.change("HeartbeatInterval", str(reply["interval"]))
        self._schedule_heartbeat()
        self.endpoint.report_status()
        self.maintenance.booted()
        for connector in self.connectors if was_pending else ():
            connector.return_to_service()
        if self.personality.vendor_messages:
            self.endpoint.post("DataTransfer", {"vendorId": self.personality.vendor, "messageId": "Hello"})
            event = {"type": "StartupOfTheDevice", "timestamp": self.timestamp()}
            self.endpoint.post("SecurityEventNotification", event)
        self.on_accepted()

    def _boot_later(self, seconds: float = 0) -> None:
        self._boot_retry.set(self.clock.now() + (seconds if seconds > 0 else _BOOT_RETRY_S))

    def _sync(self, reply: Payload) -> None:
        """The clock is not set back during a transaction, whose messages would then be out of order.

        A charger that takes turns keeps the fleet's time, since the central system's would differ in each run.
        """
        self._synced_at = self.clock.now()
        if self.turns is not None:
            return
        with suppress(ValueError):
            server_time = parse_time(reply["currentTime"])
            may_move = self.personality.syncs_clock and (server_time > self.time.now() or not self.maintenance.busy)
            if may_move and self.time.sync(server_time, self.endpoint.sent_at):
                self._schedule_aligned()
                self.refresh()

    def _schedule_heartbeat(self, since: float | None = None) -> None:
        interval_s = self.settings.number("HeartbeatInterval")
        due = math.ceil((since or self.clock.now()) + interval_s)
        self._heartbeat.set(due if interval_s and self.online else math.inf)

    def _heartbeat_due(self) -> None:
        """Any other call counts as a heartbeat, unless the clock is due to be synchronised."""
        now, sent_at = self.clock.now(), self.endpoint.sent_at
        if now - sent_at < self.settings.number("HeartbeatInterval") - 1 and now - self._synced_at < _SYNC_S:
            self._schedule_heartbeat(sent_at)
        else:
            self.send_heartbeat()
            self._schedule_heartbeat()

    def _schedule_aligned(self) -> None:
        interval_s = self.settings.number("ClockAlignedDataInterval")
        self._aligned.set(self.time.next_aligned(interval_s) if interval_s else math.inf)

    def _sample_aligned(self) -> None:
        for connector in self.connectors if self.registered else ():
            self.endpoint.report_sample(connector, "Sample.Clock")
        self._schedule_aligned()
