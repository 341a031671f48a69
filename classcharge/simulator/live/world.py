"""A whole simulated site, which reaches the central system over WebSockets and MQTT only."""

import asyncio
import math
import ssl
from collections import Counter
from collections.abc import Callable, Collection, Coroutine, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

from websockets.exceptions import InvalidURI
from websockets.uri import parse_uri

from classcharge.clock import Clock, ScaledClock
from classcharge.config import Site
from classcharge.config.devices import Mqtt
from classcharge.controller.series import Series
from classcharge.errors import InputError, UnavailableError
from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.conversation import FleetMonitor
from classcharge.simulator.live.charger.personality import Personality, Version, find_personality
from classcharge.simulator.live.charger.state import Session
from classcharge.simulator.live.charger.station import SimulatedStation
from classcharge.simulator.live.charger.v16_commands import Ocpp16
from classcharge.simulator.live.charger.v201_commands import Ocpp201
from classcharge.simulator.live.devices import SimulatedDevices
from classcharge.simulator.live.fault_injector import FaultInjector
from classcharge.simulator.live.faults import Fault
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.ground_truth import PriceAt, fleet_counts, ground_truth
from classcharge.simulator.live.telemetry import Telemetry
from classcharge.simulator.live.timers import PunctualClock, at_least_real
from classcharge.simulator.live.traffic import OnDeclare, Traffic
from classcharge.simulator.live.visits import Visit

BootWait = Literal["accepted", "answered"]

_CONNECTS_PER_S = 40
_REAL_WAIT_S = 60


@dataclass(frozen=True, slots=True, kw_only=True)
class WorldState:
    """The site at one instant."""

    now: float
    connected: int
    plugged: int
    charging: int
    cars_kw: float
    wanted_kw: float
    """What the cars would take with no limits."""
    pv_kw: float
    building_kw: float
    battery_kw: float
    battery_kwh: float
    grid_kw: float
    energy_delivered_kwh: float


class World:
    """The chargers, cars and devices of `site`. Once started, use it only from its event loop.

    Each charger appends its id to `urls`, of which it tries one after another. Cars take whatever is offered, at
    once, unless `mixed_cars` is set. `on_declare` is called for each declared need or departure, once the
    central system has confirmed the transaction. `tls` is one context for all chargers, or gives one for each id.
    With `tokens`, arriving drivers show those. With `only`, the site's other chargers are left out.
    """

    def __init__(
        self,
        site: Site,
        clock: Clock,
        urls: str | Sequence[str],
        *,
        seed: int = 0,
        visits: Iterable[Visit] = (),
        pv_kw: Series | None = None,
        building_kw: Series | None = None,
        battery_kwh: float | None = None,
        mqtt: Mqtt | None = None,
        all_devices: bool = False,
        mixed_cars: bool = False,
        share_201: float = 0.5,
        personalities: Mapping[str, str | Personality] | None = None,
        faults: Iterable[Fault] = (),
        on_declare: OnDeclare | None = None,
        tls: ssl.SSLContext | Callable[[str], ssl.SSLContext] | None = None,
        tokens: Sequence[str] = (),
        wait_for_boot: BootWait = "accepted",
        only: Collection[str] | None = None,
        make_grid: Callable[[Site, Clock], Grid] = Grid,
    ) -> None:
        clock = PunctualClock(clock) if isinstance(clock, ScaledClock) else clock
        self.site, self.clock = site, clock
        self.grid = make_grid(site, clock)
        self.monitor = FleetMonitor()
        self.devices = SimulatedDevices(
            site, clock, self.grid, pv_kw=pv_kw, building_kw=building_kw, battery_kwh=battery_kwh
        )
        self.chargers: dict[str, SimulatedStation] = {}
        urls, personalities = _checked([urls] if isinstance(urls, str) else list(urls)), personalities or {}
        for index, wiring in enumerate(site.enabled_chargers):
            if only is not None and wiring.id not in only:
                continue
            personality = find_personality(personalities.get(wiring.id, "standard"))
            by_share: Version = "2.0.1" if int((index + 1) * share_201) > int(index * share_201) else "1.6"
            first = index % len(urls)
            self.chargers[wiring.id] = SimulatedStation(
                wiring,
                clock,
                self.grid,
                self.monitor,
                urls=urls[first:] + urls[:first],
                tls=tls(wiring.id) if callable(tls) else tls,
                version=personality.version or wiring.ocpp_version or by_share,
                personality=personality,
                voltage_v=site.premises.voltage_v,
                seed=seed,
                endpoints={"ocpp1.6": Ocpp16, "ocpp2.0.1": Ocpp201},
            )
        for charger_id in personalities.keys() - {wiring.id for wiring in site.enabled_chargers}:
            self.charger(charger_id)
        self.connectors = [connector for charger in self.chargers.values() for connector in charger.connectors]
        self.traffic = Traffic(
            clock, self.connectors, visits, seed=seed, mixed_cars=mixed_cars, tokens=tokens, on_declare=on_declare
        )
        self._telemetry = (
            Telemetry(site, mqtt, clock, self.grid, self.devices, all_devices=all_devices) if mqtt else None
        )
        self._faults = list(faults)
        self._injector = FaultInjector(clock, self.chargers, self.devices, self._telemetry)
        self._wait_for_boot = wait_for_boot
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        try:
            await self.start()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def start(self, timeout_s: float = 300, ramp_up_s: float | None = None) -> None:
        """Connect everything, then start the arrivals and the faults.

        Raises UnavailableError if `timeout_s` pass in which nothing more comes online.
        """
        self.devices.refresh()
        self._tasks = [asyncio.create_task(job) for job in self._connect_jobs(ramp_up_s)]
        if self._telemetry:
            self._tasks.append(asyncio.create_task(self._telemetry.run()))
        gap_s = ramp_up_s / len(self.chargers) if ramp_up_s else 0
        await self._wait_until_booted(self._at_least_real(timeout_s) + gap_s)
        self.traffic.admit()
        for fault in self._faults:
            self.inject(fault)

    def stop_arrivals(self) -> None:
        """No further car comes, and no further fault begins."""
        self.traffic.stop()
        self._injector.stop()

    async def finish(self, timeout_s: float = 900) -> bool:
        """Stop the arrivals and the faults, and unplug every car. True once every message has been answered."""
        self.stop_arrivals()
        for connector in self.connectors:
            connector.unplug()
        chargers = self.chargers.values()
        try:
            await self.until(lambda: not any(map(self._has_messages, chargers)), self._at_least_real(timeout_s))
        except TimeoutError:
            return False
        return True

    async def close(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        with self.clock.hold():
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
        self.traffic.stop()
        self._injector.close()
        self.devices.close()
        for charger in self.chargers.values():
            charger.close()
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome

    async def until(self, condition: Callable[[], object], timeout_s: float = 600) -> None:
        """Poll once a second until `condition()` holds. Raises TimeoutError."""
        deadline = self.clock.now() + timeout_s
        while not condition():
            if self.clock.now() >= deadline:
                raise TimeoutError(f"the condition did not hold within {timeout_s:g} s")
            await self.clock.sleep(1)

    def charger(self, charger_id: str) -> SimulatedStation:
        if charger_id not in self.chargers:
            raise InputError(f"the site has no charger {charger_id!r}")
        return self.chargers[charger_id]

    def connector(self, charger_id: str, connector_id: int = 1) -> SimulatedConnector:
        for connector in self.charger(charger_id).select(connector_id or -1):
            return connector
        raise InputError(f"charger {charger_id!r} has no connector {connector_id}")

    def inject(self, fault: Fault) -> None:
        """Apply a fault at its time, or at once if that has passed."""
        if fault.charger is not None:
            self.charger(fault.charger)
        self._injector.inject(fault)

    @property
    def devices_online(self) -> bool:
        return self._telemetry is not None and self._telemetry.connected

    @property
    def mqtt_published(self) -> int:
        return self._telemetry.published if self._telemetry else 0

    @property
    def setpoints_received(self) -> int:
        return self._telemetry.setpoints_received if self._telemetry else 0

    @property
    def sessions(self) -> list[Session]:
        """Every transaction so far, in order of its start."""
        for connector in self.connectors:
            connector.book_energy()
        return sorted((s for c in self.chargers.values() for s in c.sessions), key=lambda session: session.started_at)

    def live(self) -> WorldState:
        grid = self.grid
        return WorldState(
            now=grid.integrate(),
            connected=sum(charger.connected for charger in self.chargers.values()),
            plugged=sum(connector.plugged is not None for connector in self.connectors),
            charging=sum(connector.current_a > 0 for connector in self.connectors),
            cars_kw=grid.cars_kw,
            wanted_kw=sum(connector.wanted_kw for connector in self.connectors),
            pv_kw=grid.pv_kw,
            building_kw=grid.building_kw,
            battery_kw=grid.battery_kw,
            battery_kwh=sum(battery.stored_kwh for battery in self.devices.batteries),
            grid_kw=grid.import_kw,
            energy_delivered_kwh=grid.delivered_kwh,
        )

    def counts(self) -> Counter[str]:
        return fleet_counts(self.chargers.values(), self.traffic.turned_away)

    def report(self, price_at: PriceAt | None = None, export_price_at: PriceAt | None = None) -> dict[str, Any]:
        """The ground truth so far."""
        return ground_truth(self.site, self.counts(), self.monitor.violations, self.grid, price_at, export_price_at)

    def _connect_jobs(self, ramp_up_s: float | None) -> list[Coroutine[None, None, None]]:
        chargers, now = self.chargers.values(), self.clock.now()
        if ramp_up_s is None:
            return [charger.link.run(index // _CONNECTS_PER_S) for index, charger in enumerate(chargers)]
        listed = self.site.enabled_chargers
        due = {wiring.id: now + ramp_up_s * place / len(listed) for place, wiring in enumerate(listed)}
        return [charger.link.run(0, not_before=due[charger.id]) for charger in chargers]

    def _has_booted(self, charger: SimulatedStation) -> bool:
        return charger.online or (self._wait_for_boot == "answered" and charger.heard_boot_reply)

    def _has_messages(self, charger: SimulatedStation) -> bool:
        """That it is allowed to send."""
        return bool(charger.outbox) and (self._wait_for_boot == "accepted" or charger.boot_status in (None, "Accepted"))

    async def _wait_until_booted(self, timeout_s: float) -> None:
        fewest, deadline = math.inf, self.clock.now() + timeout_s
        while absent := [charger for charger in self.chargers.values() if not self._has_booted(charger)]:
            if len(absent) < fewest:
                fewest, deadline = len(absent), self.clock.now() + timeout_s
            if self.clock.now() >= deadline:
                cause = f"{absent[0].id}: {absent[0].link.last_error or 'no answer'}"
                raise UnavailableError(f"{len(absent)} of {len(self.chargers)} chargers are not online; {cause}")
            await self.clock.sleep(1)
        if telemetry := self._telemetry:
            try:
                await self.until(lambda: telemetry.connected, timeout_s)
            except TimeoutError:
                raise UnavailableError(f"cannot reach the MQTT broker: {telemetry.last_error or 'no answer'}") from None

    def _at_least_real(self, timeout_s: float) -> float:
        return at_least_real(self.clock, timeout_s, min(timeout_s, _REAL_WAIT_S))


def _checked(urls: list[str]) -> list[str]:
    if not urls:
        raise InputError("give the central system's URL")
    for url in urls:
        try:
            parse_uri(url)
        except (InvalidURI, ValueError):
            raise InputError(f"{url!r} is not a WebSocket URL; write ws://HOST:PORT/PATH or wss://...") from None
    return urls
