"""Checks the site every few seconds, and raises an alarm for each thing that is wrong."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from classcharge.clock import Clock
from classcharge.config.wiring import TOLERANCE_A
from classcharge.controller.regulator import ConnectorStatus, Regulator
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveCharger, LiveConnector
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.store import Store
from classcharge.csms.transactions.session_book import SessionBook

_SITE_EVERY_S = 5
_CHARGERS_EVERY_S = 30
_GRACE_S = 30
"""How long devices have to speak after a start, a load may stay over its limit, and a reload has to reach all nodes."""
_OFFLINE_S = 300
_UNEXPLAINED_S = 90
_ASLEEP_S = 600
_SHORT_KWH = 0.1


@dataclass(eq=False)
class Health:
    _registry: ChargerRegistry
    _regulator: Regulator
    _book: SessionBook
    _feeds: Feeds
    _store: Store
    _mqtt: MqttClient | None
    _alarms: Alarms
    _clock: Clock
    _differing_hosts: Callable[[], Sequence[str]]
    """Gives the other nodes of the site that run with other limits."""
    _since: dict[str, float] = field(default_factory=dict)

    async def run(self) -> None:
        chargers_at = -math.inf
        while True:
            now = self._clock.now()
            self._alarms.sync("site", self._site(now))
            if self._store.healthy:
                self._book.retry()
            if now - chargers_at >= _CHARGERS_EVERY_S:
                chargers_at = now
                self._alarms.expire()
                self._alarms.sync("chargers", self._chargers(now))
            await self._clock.sleep_until(math.floor(now) + _SITE_EVERY_S)

    def _lasts(self, name: str, holds: bool, now: float) -> bool:
        if not holds:
            self._since.pop(name, None)
        return holds and now - self._since.setdefault(name, now) >= _GRACE_S

    def _site(self, now: float) -> Iterator[Alarm]:
        status = self._regulator.status
        readings, limit_kw = status.readings, status.limit_kw
        if not self._store.healthy:
            message = "The store takes no writes. Chargers keep their messages, and no limit is raised or renewed."
            yield Alarm("store_down", "", message, "critical")
        if self._lasts("nodes", bool(hosts := self._differing_hosts()), now):
            message = f"The site file on {', '.join(hosts)} has other limits or chargers. A takeover would apply them."
            yield Alarm("nodes_differ", "", message, "critical")
        if self._mqtt is not None and not self._mqtt.connected:
            yield Alarm("broker_down", "", "The MQTT broker cannot be reached, so PV and battery are not counted on.")
        elif self._lasts("stale", bool(readings.stale), now):
            for name in readings.stale:
                yield Alarm("device_stale", name, f"There is no fresh reading from {name}.")
        yield from (Alarm("feed", name, problem) for name, problem in self._feeds.problems.items())
        if self._lasts("import", (readings.grid_kw or 0.0) > limit_kw, now):
            message = f"The site imports {readings.grid_kw:.0f} kW, above its limit of {limit_kw:g} kW."
            yield Alarm("import_over_limit", "", message, "critical")
        shortfalls = status.plan.shortfall_kwh
        for connector in self._registry.connectors() if shortfalls else ():
            if connector.session and (short_kwh := shortfalls.get(str(connector.session.id), 0.0)) > _SHORT_KWH:
                message = f"The car on {connector.name} will be {short_kwh:.1f} kWh short of its need when it leaves."
                yield Alarm("need_unmet", connector.name, message)

    def _chargers(self, now: float) -> Iterator[Alarm]:
        absent = []
        for charger in self._registry.chargers.values():
            if charger.connected:
                yield from self._connected(charger, now)
            elif charger.refusal is not None:
                yield Alarm("charger_refused", charger.id, f"{charger.id} is turned away: {charger.refusal.detail}.")
            elif charger.dialect is None:
                absent.append(charger.id)
            elif now - charger.changed_at >= _OFFLINE_S:
                yield Alarm("charger_offline", charger.id, f"{charger.id} is offline.")
        if self._lasts("absent", bool(absent), now):
            others = f" and {len(absent) - 1} more have" if len(absent) > 1 else " has"
            message = f"{absent[0]}{others} never connected. Such a charger counts at its hardware maximum."
            yield Alarm("never_connected", "", message)
        for name, circuit in self._regulator.circuits().items():
            if name is not None and self._lasts(f"circuit {name}", circuit.excess_a > TOLERANCE_A, now):
                excess = f"may draw {circuit.excess_a:.0f} A more than circuit {name} allows"
                yield Alarm("circuit_at_risk", name, f"Chargers that cannot be controlled {excess}.", "critical")

    def _connected(self, charger: LiveCharger, now: float) -> Iterator[Alarm]:
        if charger.error:
            yield Alarm("charger_fault", charger.id, f"{charger.id} reports a fault: {charger.error}.")
        if abs(offset_s := charger.clock.offset_s) > 300:
            yield Alarm("wrong_clock", charger.id, f"The clock of {charger.id} is off by {offset_s:.0f} s.")
        for connector in charger.connectors.values():
            if connector.status == "faulted":
                message = f"{connector.name} reports a fault: {connector.error or 'no detail given'}."
                yield Alarm("charger_fault", connector.name, message)
            if (control := self._regulator.connector(connector.name, now)) is None:
                message = f"The site does not list {connector.name}, so it is held at 0 A. Raise `connectors` for it."
                yield Alarm("unlisted_connector", connector.name, message)
            else:
                yield from self._connector(connector, control, now)

    def _connector(self, connector: LiveConnector, control: ConnectorStatus, now: float) -> Iterator[Alarm]:
        if unseen := _charges_unseen(connector, control, now):
            self._regulator.suspect_draw(connector.name, now)
        if unseen or control.ignores_limits:
            message = f"{connector.name} draws more than its limit. What it draws is kept free on its circuits."
            yield Alarm("ignores_limits", connector.name, message, "critical")
        if control.failures >= 3:
            cause = control.refusal or "no answer"
            message = f"{connector.name} does not accept profiles ({cause}). Is smart charging enabled in its settings?"
            yield Alarm("refuses_limits", connector.name, message, "critical")
        session = connector.session
        served = session is None or (session.need_kwh is not None and session.need_kwh - session.energy_kwh < 1)
        if control.asleep_since is not None and not served and now - control.asleep_since > _ASLEEP_S:
            message = f"The car on {connector.name} has not resumed after a pause. It may need to be plugged in again."
            yield Alarm("car_asleep", connector.name, message)


def _charges_unseen(connector: LiveConnector, control: ConnectorStatus, now: float) -> bool:
    """It says that it charges, with no transaction to limit and no meter values to show how much."""
    quiet_s = now - max(connector.status_heard_at, connector.sampled_at, control.written_at)
    unexplained = connector.status == "charging" and connector.session is None and control.limit_a == 0
    return unexplained and quiet_s > _UNEXPLAINED_S and not control.ignores_limits
