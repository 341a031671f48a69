"""Checks the site every few seconds, and raises an alarm for each thing that is wrong."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.controller.regulator import MeterFault, Regulator
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.devices.site_devices import SiteDevices
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.live.charger_health import ChargerHealth
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.store import Store
from classcharge.csms.transactions.session_book import SessionBook

_HEARD_EVERY_S = 2
_SITE_EVERY_S = 4
_CHARGERS_EVERY_S = 30
_GRACE_S = 30
"""How long devices have to speak after a start, a load may stay over its limit, and a reload has to reach all nodes."""
_SHORT_KWH = 0.1
_METER_ERROR = 1.1
"""Chargers measure power at the real voltage, and limits are reckoned at the nominal one."""
_METER_FAULTS: dict[MeterFault, str] = {
    "sign": "shows export that nothing can be giving. Its sign is probably wrong, or a PV system is not listed",
    "frozen": "repeats one value while the load changes. It, or its gateway, is probably frozen",
    "low": "shows less than the chargers draw. Its scale may be wrong, a phase missing, or a PV system not listed",
}


@dataclass(eq=False)
class Health:
    _registry: ChargerRegistry
    _regulator: Regulator
    _chargers: ChargerHealth
    _book: SessionBook
    _devices: SiteDevices
    _feeds: Feeds
    _store: Store
    _mqtt: MqttClient | None
    _alarms: Alarms
    _clock: Clock
    _differing_hosts: Callable[[], Sequence[str]]
    """Gives the other nodes of the site that run with other limits."""
    _losses_reported: int = 0

    async def run(self) -> None:
        site_at = chargers_at = -math.inf
        try:
            while True:
                now = self._clock.now()
                if abs(now - chargers_at) >= _CHARGERS_EVERY_S:
                    chargers_at = math.floor(now)
                    self._chargers.check_all(now)
                if abs(now - site_at) >= _SITE_EVERY_S:
                    site_at = math.floor(now)
                    self._check_site(now)
                self._chargers.check_heard(now)
                self._alarms.keep()
                await self._clock.sleep_until(math.floor(now) + _HEARD_EVERY_S)
        finally:
            self._alarms.keep()

    def _check_site(self, now: float) -> None:
        self._alarms.sync("site", self._site())
        self._chargers.check_troubled(now)
        if self._store.healthy:
            self._book.retry()

    def _of_devices(self) -> Iterator[Alarm]:
        status = self._regulator.status
        if broker_down := self._mqtt is not None and not self._mqtt.connected:
            yield Alarm("broker_down", "", "The MQTT broker cannot be reached, so PV and battery are not counted on.")
        if status.readings.stale:
            for name, problem in self._devices.problems(with_mqtt=not broker_down):
                yield Alarm(
                    "device_stale", name, f"There is no fresh reading from {name}. {problem}.", grace_s=_GRACE_S
                )
        if self._registry.site.control.observe_only:
            return
        for name, conflict in (conflicts := self._devices.conflicts()):
            message = f"The site cannot steer {name}. {conflict}, or leave the battery to it."
            yield Alarm("battery_conflict", name, message)
        if status.battery_distrusted and not conflicts:
            message = "The battery did not give the power that was asked for, and is not counted on for five minutes."
            yield Alarm("battery_short", "", message)

    def _site(self) -> Iterator[Alarm]:
        status = self._regulator.status
        readings, limit_kw = status.readings, status.limit_kw
        if losses := self._store.losses[self._losses_reported :]:
            self._losses_reported += len(losses)
            self._alarms.incident(Alarm("store_lost_data", "", " ".join(losses[:3]), "critical"))
        if not self._store.healthy:
            message = "The store takes no writes. Chargers keep their messages, and no limit is raised or renewed."
            yield Alarm("store_down", "", message, "critical")
        if hosts := self._differing_hosts():
            message = f"The site file on {', '.join(hosts)} has other limits or chargers. A takeover would apply them."
            yield Alarm("nodes_differ", "", message, "critical", grace_s=_GRACE_S)
        yield from self._of_devices()
        yield from (Alarm("feed", name, problem) for name, problem in self._feeds.problems.items())
        if (readings.grid_kw or 0.0) > limit_kw:
            message = f"The site imports {readings.grid_kw:.0f} kW, above its limit of {limit_kw:g} kW."
            yield Alarm("import_over_limit", "", message, "critical", grace_s=_GRACE_S)
        estimated_kw = status.cars_kw - (readings.pv_kw or 0.0) - (readings.battery_kw or 0.0)
        if not status.metered and not readings.stale and estimated_kw > _METER_ERROR * limit_kw + 0.5:
            message = f"By what its chargers last said, the site imports {estimated_kw:.0f} kW, above its limit of "
            yield Alarm("import_over_limit", "", f"{message}{limit_kw:g} kW.", "critical", grace_s=_GRACE_S)
        for phase, amperes in enumerate(readings.grid_a or (), 1):
            if amperes > status.phase_limit_a and 0 < (readings.grid_kw or 0.0) <= limit_kw:
                message = (
                    f"L{phase} of the grid connection carries {amperes:.0f} A, above {status.phase_limit_a:.0f} A."
                )
                yield Alarm("phase_over_limit", f"L{phase}", message, "critical", grace_s=_GRACE_S)
        for circuit_id, fault in status.meter_faults.items():
            meter = f"The meter of circuit {circuit_id}" if circuit_id else "The grid meter"
            message = f"{meter} {_METER_FAULTS[fault]}. It is not trusted until that ends."
            yield Alarm("meter_implausible", circuit_id or "", message, "critical")
        shortfalls = status.plan.shortfall_kwh
        for connector in self._registry.connectors() if shortfalls else ():
            if connector.session and (short_kwh := shortfalls.get(str(connector.session.id), 0.0)) > _SHORT_KWH:
                owed = "its need" if connector.session.guaranteed_kwh is None else "its guaranteed energy"
                verb = "will" if self._registry.chargers[connector.charger_id].link_id else "may"
                message = f"The car on {connector.name} {verb} be {short_kwh:.1f} kWh short of {owed} when it leaves."
                yield Alarm("need_unmet", connector.name, message)
