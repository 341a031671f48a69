"""The loop that turns the regulator's decisions into profiles and a battery setpoint."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Coroutine
from typing import Any

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.controller.readings import Readings
from classcharge.controller.regulator.connector import Connector, Traits
from classcharge.controller.regulator.dispatch import Outcome, Write
from classcharge.controller.regulator.metering import Draw
from classcharge.controller.regulator.records import recall, remember
from classcharge.controller.regulator.regulator import Regulator
from classcharge.csms.contract.commands import SetProfile
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.devices.site_devices import SiteDevices
from classcharge.csms.store import Delete, Put, Store
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_RECORD_TIMEOUT_S = 2.0
"""Real seconds. A connector whose raise waits for the store cannot be lowered meanwhile."""
_RENEWALS_PER_WRITE = 0.25
"""Grants expire only on chargers that can spend this share of their write budget on renewing one profile."""


class ControlLoop:
    def __init__(self, site: Site, store: Store, chargers: Chargers, devices: SiteDevices, clock: Clock) -> None:
        self.site = site
        self.regulator = Regulator(site, clock.now())
        self.readings = Readings()
        self.outcomes: Counter[Outcome] = Counter()
        self.refusals: dict[Connector, str] = {}
        """What a connector last said instead of accepting a profile."""
        self.ticked_at = clock.now()
        self._store, self._chargers, self._devices, self._clock = store, chargers, devices, clock
        self._dirty: set[Connector] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._running = False
        devices.on_grid_reading = self._meter_spoke

    @property
    def doubt_s(self) -> float:
        """How long after a write a sample may still show the limit before it."""
        return self.site.safety.settle_s + self.site.safety.clock_skew_s

    async def recall(self) -> None:
        """Takes over what may be in force from whoever ran the site before. Running sessions must be in place."""
        records = await self._store.table("connectors")
        for connector in self.regulator.connectors.values():
            if record := records.pop(_key(connector), None):
                recall(connector, record)
        if records:
            # Anything may be done to a charger while it is not part of the site.
            await self._store.commit(*(Delete("connectors", key) for key in records))
        self.regulator.configure(self.site, self._clock.now())

    def configure(self, site: Site) -> None:
        before, limits_kw = self.regulator.connectors, self.regulator.guard.import_limits_kw
        self.site = site
        self.regulator.configure(site, self._clock.now())
        self.regulator.limit_import(limits_kw)
        gone = [connector for key, connector in before.items() if key not in self.regulator.connectors]
        self._dirty = set(self.regulator.connectors.values())
        self._store.commit(*(Delete("connectors", _key(connector)) for connector in gone))

    def touch(self, connector: Connector) -> None:
        """Has it recorded with the next tick."""
        self._dirty.add(connector)

    def changed(self, connector: Connector) -> None:
        self.regulator.changed(connector, self._clock.now())

    def link_up(self, connector: Connector, dialect: Dialect, *, cleared: bool) -> None:
        if cleared:
            self.regulator.forget_limits(connector, self._clock.now())
        self.regulator.link_up(connector, self._traits(connector, dialect), self._clock.now())
        self.touch(connector)

    def link_down(self, connector: Connector) -> None:
        if connector.online:
            self.regulator.link_down(connector, self._clock.now())

    def shut(self, charger_id: str, connector_id: int) -> None:
        """No circuit has room for a connector that the site does not list."""
        command = SetProfile(connector_id=connector_id, purpose="default", periods=((0, 0.0),), start=1_000_000_000)
        self.spawn(self._chargers.send(charger_id, command))

    def meter(self, connector: Connector, draw: Draw) -> None:
        suspect = connector.ignores_limits
        self.regulator.meter(connector, self._clock.now(), draw)
        if suspect != connector.ignores_limits:
            self.touch(connector)

    def flow(self, connector: Connector) -> None:
        self.regulator.flow(connector, self._clock.now())

    def set_clock_offset(self, connector: Connector, offset_s: float) -> None:
        ledger = self.regulator.ledger
        was_timed, moved_s = ledger.is_timed(connector), abs(offset_s - connector.clock_offset_s)
        connector.clock_offset_s = offset_s
        if moved_s > self.site.safety.clock_skew_s and (was_timed or ledger.is_timed(connector)):
            connector.confirmed.clear()
            self.changed(connector)

    async def run(self) -> None:
        self._running = True
        self.regulator.abandon_writes(self._clock.now())
        try:
            while True:
                self.tick()
                await self._clock.sleep_until(math.floor(self._clock.now()) + 1)
        finally:
            self._running = False
            for task in self._tasks:
                task.cancel()
            self.record()

    def tick(self) -> None:
        now = self.ticked_at = self._clock.now()
        self.readings = self._devices.readings()
        writes = self.regulator.tick(now, self.readings, raises=self._store.healthy)
        self._devices.set_battery(self.regulator.guard.battery_kw)
        raises = [write for write in writes if not write.reduction]
        for write in writes:
            if write.reduction:
                self.spawn(self._send(write))
        if raises:
            self._dirty.update(write.connector for write in raises)
            self.spawn(self._send_once_recorded(raises, self.record()))
        elif self._dirty and self._store.healthy:
            self.record()

    def record(self) -> asyncio.Future[None]:
        """Stores what may be in force on the connectors that have changed."""
        current = self.regulator.connectors
        dirty = [
            each for each in self._dirty if current.get((each.outlet.charger_id, each.outlet.connector_id)) is each
        ]
        self._dirty = set()
        recorded = self._store.commit(*(Put("connectors", _key(each), remember(each)) for each in dirty))
        recorded.add_done_callback(
            lambda _: self._dirty.update(dirty if recorded.cancelled() or recorded.exception() else ())
        )
        return recorded

    def spawn(self, work: Coroutine[Any, Any, Any]) -> None:
        """Runs it for as long as the loop runs."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _meter_spoke(self) -> None:
        """The guard does not wait for the next second."""
        if self._running:
            self.tick()

    async def _send_once_recorded(self, writes: list[Write], recorded: asyncio.Future[None]) -> None:
        try:
            async with asyncio.timeout(_RECORD_TIMEOUT_S):
                await recorded
        except (UnavailableError, TimeoutError):
            for write in writes:
                self.regulator.reply(write, "not_sent", self._clock.now())
        else:
            for write in writes:
                self.spawn(self._send(write))

    async def _send(self, write: Write) -> None:
        connector = write.connector
        try:
            result = await self._chargers.send(connector.outlet.charger_id, self._command(write))
            outcome, detail = result.outcome, result.detail
        except Exception:
            log.exception("cannot send a profile to %r", connector.outlet.charger_id)
            outcome, detail = "unknown", "an internal error"
        self.outcomes[outcome] += 1
        if outcome == "accepted":
            self.refusals.pop(connector, None)
        else:
            self.refusals[connector] = detail
        self.regulator.reply(write, outcome, self._clock.now())
        self.touch(connector)

    def _command(self, write: Write) -> SetProfile:
        return SetProfile(
            connector_id=write.connector.outlet.connector_id,
            purpose=write.piece.slot,
            periods=write.periods,
            start=write.start,
            duration_s=write.duration_s,
            transaction_id=write.transaction_id,
            phases=write.watt_phases,
            voltage_v=self.site.premises.voltage_v,
            urgent=write.reduction,
        )

    def _traits(self, connector: Connector, dialect: Dialect) -> Traits:
        renewals = 86_400 / self.regulator.ledger.period_s * connector.outlet.connectors
        renewable = renewals <= _RENEWALS_PER_WRITE * (dialect.writes_per_day or math.inf)
        return Traits(
            slot=dialect.purpose,
            timed=dialect.expires and dialect.max_periods > 1 and dialect.purpose == "transaction" and renewable,
            watts=dialect.unit == "W",
            step_a=dialect.step_a,
            keeps_limit=dialect.keeps_limit_offline and dialect.keeps_limit_on_reboot,
            holds_offline=dialect.keeps_limit_offline,
            resend_after_resume=dialect.resend_after_resume,
            min_write_interval_s=dialect.min_write_interval_s,
            writes_per_day=dialect.writes_per_day,
        )


def _key(connector: Connector) -> str:
    return f"{connector.outlet.charger_id}/{connector.outlet.connector_id}"
