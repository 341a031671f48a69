"""Puts the parts of a running site together, and runs their loops."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveCharger, LiveConnector
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.control.limits import IMPORT, Limits
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.devices.site_devices import SiteDevices
from classcharge.csms.feeds import Feeds
from classcharge.csms.live.event_router import EventRouter
from classcharge.csms.live.health import Health
from classcharge.csms.live.operations import Operations
from classcharge.csms.live.reasons import LimitReason, reason_for
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.planning.history import REMEMBERED_S, StoredHistory
from classcharge.csms.planning.planner import Planner
from classcharge.csms.planning.snapshots import SnapshotBuilder
from classcharge.csms.store import Store
from classcharge.csms.transactions.booking import Booking
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.csms.transactions.sampling import Sampler
from classcharge.csms.transactions.session_book import SessionBook
from classcharge.csms.transactions.tokens import Tokens

log = logging.getLogger(__name__)

Loop = Callable[[], Coroutine[Any, Any, None]]
_RESTART_S = 1.0


class LiveSite:
    """Everything that only the node in control of a site has."""

    def __init__(
        self,
        site: Site,
        store: Store,
        chargers: Chargers,
        mqtt: MqttClient | None,
        clock: Clock,
        cache_dir: Path | None,
    ) -> None:
        self.store, self.chargers, self.mqtt, self.clock = store, chargers, mqtt, clock
        self.alarms = Alarms(clock)
        self.tokens = Tokens(store)
        self.registry = ChargerRegistry(site, store, clock)
        self.devices = SiteDevices(site, mqtt, clock)
        self.feeds = Feeds(site, clock, cache_dir, mqtt)
        self.control = control = ControlLoop(site, store, chargers, self.devices, clock)
        self.limits = Limits(control, store, clock)
        self.accounts = Accounts(control, self.feeds, store, clock)
        outlook = SnapshotBuilder(self.registry, control, self.feeds, self.accounts, clock)
        self.planner = Planner(control, outlook, StoredHistory(store, self.accounts, clock), self.alarms, clock)
        self._book = book = SessionBook(store)
        self._occupancy = occupancy = Occupancy(control, book, clock)
        self.operations = Operations(
            self.registry, book, occupancy, control, self.planner, self.limits, chargers, clock
        )
        booking = Booking(self.registry, self.tokens, book, occupancy, Sampler(control, self.alarms), self.accounts)
        self.backend = EventRouter(
            self.registry, self.tokens, booking, occupancy, control, self.limits, self.operations, self.alarms
        )
        self.health = Health(self.registry, control, book, self.feeds, store, mqtt, self.alarms, clock)
        booking.on_stop, booking.on_deadline = self.planner.ended, self.planner.replan
        self.registry.on_unlisted = control.shut
        self.limits.on_change = self.planner.replan
        self.devices.on_import_limit = lambda limit_kw, seconds: self.limits.hold(IMPORT, "mqtt", limit_kw, seconds)

    @property
    def site(self) -> Site:
        """As it is now, with the adopted chargers."""
        return self.registry.site

    async def load(self) -> None:
        """Takes up where the last process left off."""
        await self.registry.load()
        await self.tokens.load()
        await self.accounts.load()
        self._wire()
        for session in await self._book.load():
            charger = self.registry.chargers.get(session.charger_id)
            if connector := charger and self.registry.reported(charger, session.connector_id):
                self._occupancy.restore(connector, session)
            elif charger is None:
                self._occupancy.abandon(session)
        await self.control.recall()
        for (charger_id, _), control in self.control.regulator.connectors.items():
            self.registry.chargers[charger_id].clock.offset_s = control.clock_offset_s
        await self.limits.load()
        pv_kw, _ = await self.accounts.history(self.clock.now() - REMEMBERED_S)
        self.feeds.pv.prime(pv_kw)

    @asynccontextmanager
    async def running(self, *others: Loop) -> AsyncIterator[None]:
        """Runs the site's loops, and `others`. Afterwards the batteries are left to themselves."""
        loops = (
            self.control.run,
            self.limits.run,
            self.planner.run,
            self.accounts.run,
            self.health.run,
            self.feeds.run,
        )
        tasks = [asyncio.create_task(self._keep_running(loop)) for loop in (*loops, *others)]
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.devices.release)
            stack.push_async_callback(asyncio.wait, tasks)
            for task in tasks:
                stack.callback(task.cancel)
            yield

    def reload(self, site: Site) -> None:
        """Takes on new limits, tariffs and chargers. Raises InputError, and changes nothing, if they do not fit."""
        before, listed = dict(self.registry.chargers), self.registry.listed
        self.registry.relist(site)
        try:
            self.feeds.configure(site)
        except BaseException:
            self.registry.relist(listed)
            raise
        self._rewire(before)

    async def adopt(self, settings: dict[str, Any]) -> str | None:
        """Adds a charger, with the settings of `[[chargers]]`. Returns its password if one had to be made."""
        password = await self.registry.adopt(settings)
        self._rewire({})
        return password

    async def remove_adopted(self, charger_id: str) -> None:
        """Removes an adopted charger. It must be switched off: nothing is reserved for it any more."""
        before = dict(self.registry.chargers)
        await self.registry.remove_adopted(charger_id)
        self._rewire(before)

    def reason(self, connector: LiveConnector) -> LimitReason:
        refusal = self.control.refusals.get(connector.control, "") if connector.control else ""
        charger = self.registry.chargers[connector.charger_id]
        return reason_for(charger, connector, now=self.clock.now(), refusal=refusal, store_up=self.store.healthy)

    def _wire(self) -> None:
        self.control.configure(self.site)
        self.devices.grid_limit_kw = self.site.premises.grid_limit_kw
        for charger in self.registry.chargers.values():
            for connector in charger.connectors.values():
                before, connector.control = (
                    connector.control,
                    self.control.regulator.connectors.get((charger.id, connector.id)),
                )
                if connector.control is not None and before is None:
                    self._occupancy.begin_visit(connector, inherited=True)
                    if charger.ready and charger.dialect is not None:
                        self.control.link_up(connector.control, charger.dialect, cleared=False)
                elif connector.control is None and before is not None and charger.ready:
                    self.control.shut(charger.id, connector.id)

    def _rewire(self, before: dict[str, LiveCharger]) -> None:
        for charger_id in before.keys() - self.registry.chargers.keys():
            for connector in before[charger_id].connectors.values():
                self._occupancy.close(connector, self.clock.now())
            self.control.spawn(self.chargers.disconnect(charger_id, "it is no longer part of the site"))
        self._wire()
        self.limits.apply()
        self.planner.rebuild()

    async def _keep_running(self, loop: Loop) -> None:
        """A fault in one loop must not end the others, nor the sockets."""
        while True:
            try:
                return await loop()
            except Exception:
                log.exception("a loop of the site failed, and starts again")
                self.alarms.incident(
                    Alarm("internal_error", "", "An internal error occurred; see the log.", "critical")
                )
            await self.clock.sleep(_RESTART_S)
