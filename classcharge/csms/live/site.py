"""Puts the parts of a running site together, and runs their loops."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.grid_operator import GridOperator
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.audit_log import AuditLog
from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.books.ledger import Ledger
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.commissioning import Commissioning
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.control.announcements import Announcements
from classcharge.csms.control.host_clock import HostClock
from classcharge.csms.control.limits import Limits
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.devices.modbus.devices import PolledDevices
from classcharge.csms.devices.mqtt.contact import MqttContact
from classcharge.csms.devices.mqtt.devices import mqtt_devices
from classcharge.csms.devices.mqtt.import_limit import follow_import_limits
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.foreign_profiles import ForeignProfiles
from classcharge.csms.grid_operator.contact import Contact, ModbusContact
from classcharge.csms.grid_operator.dimmer import Dimmer
from classcharge.csms.live.charger_health import ChargerHealth
from classcharge.csms.live.declarations import Declarations
from classcharge.csms.live.event_router import EventRouter
from classcharge.csms.live.health import Health
from classcharge.csms.live.mqtt_limits import MqttLimits
from classcharge.csms.modbus.client import ModbusPool
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.notify.session_webhook import SessionWebhook
from classcharge.csms.operations import Operations
from classcharge.csms.planning.inputs import SnapshotBuilder, StoredHistory
from classcharge.csms.planning.planner import Planner
from classcharge.csms.planning.teacher import Teacher
from classcharge.csms.planning.unserved import UnservedPromises
from classcharge.csms.privacy.keeper import Privacy
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.store import Store
from classcharge.csms.store.checkpoint import Checkpoint
from classcharge.csms.transactions.booking import Booking
from classcharge.csms.transactions.cost_display import CostDisplay
from classcharge.csms.transactions.gaps import Gaps
from classcharge.csms.transactions.local_lists import LocalLists
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.csms.transactions.refused_tokens import RefusedTokens
from classcharge.csms.transactions.sampling import Sampler
from classcharge.csms.transactions.session_book import SessionBook
from classcharge.csms.transactions.signed_booking import SignedBooking
from classcharge.csms.transactions.tokens import Tokens
from classcharge.csms.upstream.links import UpstreamLinks
from classcharge.csms.upstream.services import UpstreamServices
from classcharge.csms.views.chargers import ChargerViews
from classcharge.csms.views.site import SiteViews
from classcharge.csms.wiring_check.checks import WiringChecks
from classcharge.csms.wiring_check.stepping import CheckedSite

log = logging.getLogger(__name__)

Loop = Callable[[], Coroutine[Any, Any, None]]
_RESTART_S = 1.0


class LiveSite:
    """Everything that only the node in control of a site has. Call `load`, and then enter `running`."""

    def __init__(
        self,
        site: Site,
        store: Store,
        chargers: Chargers,
        mqtt: MqttClient | None,
        clock: Clock,
        cache_dir: Path | None,
        differing_hosts: Callable[[], Sequence[str]],
    ) -> None:
        clock = HostClock(clock)
        self.store, self.chargers, self.mqtt, self.clock = store, chargers, mqtt, clock
        self.alarms = alarms = Alarms(store, clock)
        self.drivers = Drivers(store)
        self.audit = audit = AuditLog(store, clock)
        self.tokens = tokens = Tokens(store, self.drivers, clock)
        self.devices = mqtt_devices(site, mqtt, clock)
        self.modbus = ModbusPool(clock)
        self._polled = PolledDevices(site, self.modbus, self.devices)
        self.feeds = feeds = Feeds(site, clock, cache_dir, mqtt)
        self.control = control = ControlLoop(site, store, chargers, self.devices, clock)
        self.registry = registry = ChargerRegistry(site, store, clock, control.shut_off)
        checkpoint = Checkpoint(store)
        self.accounts = accounts = Accounts(control, feeds, store, checkpoint, clock, self._cars_measured)
        self.limits = limits = Limits(control.regulator, store, clock, lambda: self.planner.replan())
        snapshots = SnapshotBuilder(registry, control, feeds, accounts, limits, clock)
        teacher = Teacher(StoredHistory(store, accounts, clock), store, checkpoint)
        self.planner = planner = Planner(control, snapshots, UnservedPromises(registry), teacher, alarms, clock)
        self.announcements = Announcements(limits, clock)
        self.dimmer: Dimmer | None = None
        if signal := site.grid_operator:
            self.dimmer = Dimmer(signal, self._contact(signal), registry, control, store, alarms, clock, planner.replan)
        self._book = book = SessionBook(store)
        self.ledger = Ledger(registry, self.drivers, accounts.charge, store, clock)
        book.on_save.append(self.ledger.on_save)
        self.session_webhook: SessionWebhook | None = None
        if (url := site.http.session_webhook_url) is not None:
            self.session_webhook = SessionWebhook(registry, self.ledger, store, alarms, url.get_secret_value())
            book.on_save.append(self.session_webhook.on_save)
        self._occupancy = occupancy = Occupancy(control.regulator, book, clock)
        self._inherited: set[int] = set()
        """The sessions that were running at the start."""
        self._local_lists = local_lists = LocalLists(registry, tokens, control, chargers, store, clock)
        self.operations = operations = Operations(
            registry, book, occupancy, control, planner, limits, tokens, local_lists, chargers, clock
        )
        foreign = ForeignProfiles(control, chargers, clock)
        self.commissioning = Commissioning(
            registry, control, foreign, occupancy, limits, planner, feeds, chargers, clock
        )
        checked = CheckedSite(registry, control.regulator, occupancy, limits, self.devices, clock)
        self.wiring_checks = WiringChecks(checked, store, control.spawn)
        sampler = Sampler(registry, control, alarms, clock)
        self._signed = SignedBooking(registry, book, store, clock, control.spawn)
        booking = Booking(registry, tokens, book, occupancy, sampler, accounts, planner, self._signed)
        of_chargers = ChargerHealth(registry, control, foreign, local_lists, book, chargers, alarms)
        control.on_failure = of_chargers.hear
        self.refused_tokens = RefusedTokens(tokens)
        around = UpstreamServices(registry, book, booking, self.refused_tokens, limits, chargers, store, clock, audit)
        self.upstream = UpstreamLinks(around, tokens, alarms)
        self.privacy = Privacy(
            PrivacyServices(
                registry,
                self.drivers,
                tokens,
                self.refused_tokens,
                local_lists,
                book,
                self.ledger,
                planner,
                self.upstream,
                alarms,
                chargers,
                store,
                clock,
            )
        )
        self.backend = EventRouter(
            registry,
            tokens,
            self.refused_tokens,
            local_lists,
            book,
            booking,
            Gaps(occupancy, control, chargers, clock),
            CostDisplay(control, self.ledger, chargers, clock),
            occupancy,
            control,
            foreign,
            limits,
            Declarations(control.regulator, operations, clock),
            self.commissioning,
            self.upstream,
            of_chargers,
            alarms,
            clock,
        )
        self._health = Health(
            registry,
            control.regulator,
            of_chargers,
            book,
            self.devices,
            feeds,
            store,
            mqtt,
            alarms,
            clock,
            differing_hosts,
        )
        clock.on_step(self._clock_stepped)
        self.charger_views = charger_views = ChargerViews(registry, control.regulator, limits, store, clock)
        self.views = SiteViews(
            registry,
            control.regulator,
            charger_views,
            accounts,
            planner,
            limits,
            alarms,
            clock,
            self.dimmer,
            self.upstream,
        )
        if mqtt is not None:
            by_mqtt = MqttLimits(limits, self.announcements, audit)
            follow_import_limits(mqtt, by_mqtt.hold, by_mqtt.announce, by_mqtt.refuse)

    @property
    def site(self) -> Site:
        """As it is now, with the adopted chargers."""
        return self.registry.site

    async def load(self) -> None:
        """Takes up where the last process left off."""
        await self.alarms.load()
        await self.registry.load()
        await self.drivers.load()
        await self.tokens.load()
        await self.ledger.load()
        await self._local_lists.load()
        self.commissioning.configure_control()
        for session in await self._book.load():
            self._inherited.add(session.id)
            charger = self.registry.chargers.get(session.charger_id)
            if connector := charger and self.registry.reported(charger, session.connector_id):
                self._occupancy.restore(connector, session)
            elif charger is None:
                self._occupancy.abandon(session)
        if step_s := await self.control.restore():
            self._report_step(step_s)
        for charger in self.registry.chargers.values():
            if control := self.control.regulator.connector(f"{charger.id}/1", self.clock.now()):
                self.registry.restore_clock(charger, control.clock_offset_s, step_s)
        await self.limits.load()
        await self.upstream.load()
        if self.dimmer:
            await self.dimmer.load()
        await self.wiring_checks.load()
        await self.accounts.load()
        await self._signed.load()
        await self.privacy.load()

    @asynccontextmanager
    async def running(self, *others: Loop) -> AsyncIterator[None]:
        """Runs the site's loops, and `others`. Afterwards the batteries are left to themselves."""
        parts = self.control, self.limits, self.planner, self.accounts, self._health, self.feeds, self._local_lists
        loops = [*(part.run for part in parts), self.control.follow_meters, self.upstream.run, self.privacy.run]
        loops += [*self._polled.loops, *(self.dimmer.loops if self.dimmer else ()), *others]
        tasks = [asyncio.create_task(self._keep_running(loop)) for loop in loops]
        async with AsyncExitStack() as stack:
            stack.enter_context(self.modbus)
            stack.push_async_callback(self._polled.hand_back)
            if self.mqtt is not None:
                stack.push_async_callback(self.mqtt.flush)
            stack.callback(self.devices.release)
            stack.push_async_callback(asyncio.wait, tasks)
            for task in tasks:
                stack.callback(task.cancel)
            yield

    def _contact(self, settings: GridOperator) -> Contact | None:
        if settings.modbus:
            return ModbusContact(settings.modbus, self.modbus, self.clock)
        return MqttContact(settings, self.mqtt, self.clock) if settings.topic and self.mqtt else None

    def _cars_measured(self) -> bool:
        inherited = (it for it in self.registry.connectors() if it.session and it.session.id in self._inherited)
        return all(connector.sampled_at > -math.inf for connector in inherited)

    def _clock_stepped(self, by_s: float) -> None:
        for charger in self.registry.chargers.values():
            charger.clock.offset_s -= by_s
            charger.changed_at += by_s
            if control := self.control.regulator.connector(f"{charger.id}/1", self.clock.now()):
                charger.clock.suspected_s = control.clock_offset_s
            self.registry.record_clock(charger)
        self.planner.replan()
        self._report_step(by_s)

    def _report_step(self, by_s: float) -> None:
        message = (
            f"This host's clock was set {'forward' if by_s > 0 else 'back'} by {abs(by_s):,.0f} s. Limits are written "
            "again; those of chargers that are out of reach count by both the old and the new time."
        )
        self.alarms.incident(Alarm("clock_stepped", "", message, "critical"))

    async def _keep_running(self, loop: Loop) -> None:
        """A fault in one loop must not end the others, nor the sockets."""
        while True:
            try:
                return await loop()
            except Exception:
                log.exception("a loop of the site failed, and starts again")
                message = "An internal error occurred; see the log."
                self.alarms.incident(Alarm("internal_error", "", message, "critical"))
            await self.clock.sleep(_RESTART_S)
