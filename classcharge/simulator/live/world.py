"""A whole simulated site, which reaches the central system over WebSockets and MQTT only."""

import asyncio
import math
import ssl
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from websockets.exceptions import InvalidURI
from websockets.uri import parse_uri

from classcharge.clock import Clock, ScaledClock
from classcharge.config import Site
from classcharge.config.devices import Mqtt
from classcharge.controller.series import Series
from classcharge.errors import InputError, UnavailableError
from classcharge.simulator.live.charger.connector import SimulatedConnector
from classcharge.simulator.live.charger.personality import Personality, Version, find_personality
from classcharge.simulator.live.charger.state import Session
from classcharge.simulator.live.charger.station import SimulatedStation
from classcharge.simulator.live.charger.v16_commands import Ocpp16
from classcharge.simulator.live.charger.v201_commands import Ocpp201
from classcharge.simulator.live.devices import SimulatedDevices
from classcharge.simulator.live.faults import SITE_FAULTS, Fault
from classcharge.simulator.live.grid import STEP_S, Grid
from classcharge.simulator.live.telemetry import Telemetry
from classcharge.simulator.live.timers import MovableTimer, PunctualClock, Timers, at_least_real
from classcharge.simulator.live.traffic import OnDeclare, Traffic
from classcharge.simulator.live.visits import Visit

PriceAt = Callable[[float], float | None]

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
        mixed_cars: bool = False,
        share_201: float = 0.5,
        personalities: Mapping[str, str | Personality] | None = None,
        faults: Iterable[Fault] = (),
        on_declare: OnDeclare | None = None,
        tls: ssl.SSLContext | Callable[[str], ssl.SSLContext] | None = None,
    ) -> None:
        clock = PunctualClock(clock) if isinstance(clock, ScaledClock) else clock
        self.site, self.clock = site, clock
        self.grid = Grid(site, clock)
        self.devices = SimulatedDevices(
            site, clock, self.grid, pv_kw=pv_kw, building_kw=building_kw, battery_kwh=battery_kwh
        )
        self.chargers: dict[str, SimulatedStation] = {}
        urls, personalities = _checked([urls] if isinstance(urls, str) else list(urls)), personalities or {}
        for index, wiring in enumerate(site.enabled_chargers):
            personality = find_personality(personalities.get(wiring.id, "standard"))
            by_share: Version = "2.0.1" if int((index + 1) * share_201) > int(index * share_201) else "1.6"
            first = index % len(urls)
            self.chargers[wiring.id] = SimulatedStation(
                wiring,
                clock,
                self.grid,
                urls=urls[first:] + urls[:first],
                tls=tls(wiring.id) if callable(tls) else tls,
                version=personality.version or wiring.ocpp_version or by_share,
                personality=personality,
                voltage_v=site.premises.voltage_v,
                seed=seed,
                endpoints={"ocpp1.6": Ocpp16, "ocpp2.0.1": Ocpp201},
            )
        for charger_id in personalities:
            self.charger(charger_id)
        self.connectors = [connector for charger in self.chargers.values() for connector in charger.connectors]
        self._traffic = Traffic(clock, self.connectors, visits, seed=seed, mixed_cars=mixed_cars, on_declare=on_declare)
        self._telemetry = Telemetry(site, mqtt, clock, self.grid, self.devices) if mqtt else None
        self._faults = list(faults)
        self._coming_faults = Timers(clock)
        self._recoveries: dict[tuple[str, str | None], MovableTimer] = {}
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

    async def start(self, timeout_s: float = 300) -> None:
        """Connect everything, then start the arrivals and the faults.

        Raises UnavailableError if `timeout_s` pass in which nothing more comes online.
        """
        self.devices.refresh()
        jobs = [charger.link.run(index // _CONNECTS_PER_S) for index, charger in enumerate(self.chargers.values())]
        self._tasks = [asyncio.create_task(job) for job in jobs]
        if self._telemetry:
            self._tasks.append(asyncio.create_task(self._telemetry.run()))
        await self._wait_until_online(self._at_least_real(timeout_s))
        self._traffic.admit()
        for fault in self._faults:
            self.inject(fault)

    async def finish(self, timeout_s: float = 900) -> bool:
        """Stop the arrivals and the faults, and unplug every car. True once every message has been answered."""
        self._traffic.stop()
        self._coming_faults.cancel()
        for connector in self.connectors:
            connector.unplug()
        chargers = self.chargers.values()
        try:
            await self.until(lambda: not any(charger.outbox for charger in chargers), self._at_least_real(timeout_s))
        except TimeoutError:
            return False
        return True

    async def close(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        with self.clock.hold():
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
        self._traffic.stop()
        self._coming_faults.cancel()
        for recovery in self._recoveries.values():
            recovery.cancel()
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
        if fault.at > self.clock.now():
            self._coming_faults.at(fault.at, partial(self._apply_fault, fault))
        else:
            self._apply_fault(fault)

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

    def report(self, price_at: PriceAt | None = None, export_price_at: PriceAt | None = None) -> dict[str, Any]:
        """The ground truth so far, ready for JSON. Prices are per kWh, and are asked for each 5-minute step."""
        grid, chargers = self.grid, self.chargers.values()
        grid.integrate()
        versions, forced_s = Counter(charger.version for charger in chargers), grid.overload_runs_s(forced=True)
        earned = _cost(grid.exported_kwh, export_price_at) if export_price_at else 0.0
        return {
            "chargers": {"1.6": versions["1.6"], "2.0.1": versions["2.0.1"]},
            "sessions": sum(len(charger.sessions) for charger in chargers),
            "cars_turned_away": self._traffic.turned_away,
            "tokens_refused": sum(charger.tokens_refused for charger in chargers),
            "profiles_accepted": sum(charger.smart_charging.accepted for charger in chargers),
            "profiles_rejected": sum(charger.smart_charging.rejected for charger in chargers),
            "invalid_messages": sum(charger.invalid_messages for charger in chargers),
            "messages_dropped": sum(charger.outbox.dropped for charger in chargers),
            "energy_delivered_kwh": grid.delivered_kwh,
            "energy_imported_kwh": math.fsum(grid.imported_kwh.values()),
            "energy_exported_kwh": math.fsum(grid.exported_kwh.values()),
            "cost": _cost(grid.imported_kwh, price_at) - earned if price_at else None,
            "grid_limit_kw": self.site.premises.grid_limit_kw,
            "grid_peak_kw": grid.peak_kw,
            "grid_step_peak_kw": max(grid.imported_kwh.values(), default=0.0) * 3600 / STEP_S,
            "grid_over_limit_s": grid.over_limit_s,
            "grid_longest_over_limit_s": grid.longest_over_limit_s,
            "circuit_overload_s": math.fsum(grid.overload_runs_s(forced=False)),
            "forced_overload_s": math.fsum(forced_s),
            "longest_forced_overload_s": max(forced_s, default=0.0),
        }

    async def _wait_until_online(self, timeout_s: float) -> None:
        fewest, deadline = math.inf, self.clock.now() + timeout_s
        while absent := [charger for charger in self.chargers.values() if not charger.online]:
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

    def _apply_fault(self, fault: Fault) -> None:
        until = self.clock.now() + fault.duration_s
        if fault.kind not in SITE_FAULTS:
            for charger in [self.charger(fault.charger)] if fault.charger else self.chargers.values():
                self._apply_charger_fault(charger, fault, until)
        elif fault.kind == "meter_outage":
            self.devices.meter_silent = True
            self._recover(fault.kind, None, until, partial(setattr, self.devices, "meter_silent", False))
        elif fault.kind == "pv_loss":
            self.devices.set_pv(0.0)
            self._recover(fault.kind, None, until, partial(self.devices.set_pv, None))
        elif self._telemetry:
            self._telemetry.cut_off_until = until

    def _apply_charger_fault(self, charger: SimulatedStation, fault: Fault, until: float) -> None:
        match fault.kind:
            case "dropped_socket" | "offline":
                charger.link.drop(fault.duration_s)
            case "half_open_socket":
                charger.link.go_half_open(fault.duration_s)
            case "reboot":
                charger.reboot(fault.duration_s)
            case "lost_replies":
                charger.endpoint.loses_replies_until = until
            case "late_replies":
                charger.endpoint.late_until = until
                charger.endpoint.late_s = 40 if fault.value is None else fault.value
            case "rejected_profiles":
                charger.smart_charging.rejects_until = until
            case "ignored_profiles":
                charger.smart_charging.frozen_until = until
                charger.refresh()
            case "clock_skew":
                charger.skew_clock(10 if fault.value is None else fault.value)
                self._recover(fault.kind, charger.id, until, partial(charger.skew_clock, 0))

    def _recover(self, kind: str, charger_id: str | None, at: float, undo: Callable[[], None]) -> None:
        """Schedule the end of a fault. A second fault of the same kind replaces the first one's end."""
        self._recoveries.setdefault((kind, charger_id), MovableTimer(self.clock, undo)).set(at)


def _cost(energy_kwh: defaultdict[int, float], price_at: PriceAt) -> float:
    return math.fsum(kwh * (price_at((step + 0.5) * STEP_S) or 0.0) for step, kwh in energy_kwh.items() if kwh)


def _checked(urls: list[str]) -> list[str]:
    if not urls:
        raise InputError("give the central system's URL")
    for url in urls:
        try:
            parse_uri(url)
        except (InvalidURI, ValueError):
            raise InputError(f"{url!r} is not a WebSocket URL; write ws://HOST:PORT/PATH or wss://...") from None
    return urls
