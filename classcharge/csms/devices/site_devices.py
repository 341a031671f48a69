"""A site's meters, PV and batteries as one set of readings, and its battery setpoint."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.devices import Device
from classcharge.config.energy import Battery, Meter, Pv
from classcharge.controller.readings import Currents, Readings
from classcharge.csms.devices.mqtt.battery import BatteryState, SteeredBattery, share
from classcharge.csms.devices.mqtt.payloads import decode, number
from classcharge.csms.devices.mqtt.reader import Quantity, Reader
from classcharge.csms.mqtt.client import MqttClient

log = logging.getLogger(__name__)

D = TypeVar("D", bound=Device)

_IMPLAUSIBLE = 2.0
"""A power of this many times the device's rating is a fault, such as W taken for kW."""


class SiteDevices:
    def __init__(self, site: Site, mqtt: MqttClient | None, clock: Clock) -> None:
        self.on_grid_reading: Callable[[], object] = lambda: None
        """Called when a meter has spoken."""
        self.on_import_limit: Callable[[float | None, float | None], object] = lambda limit_kw, duration_s: None
        self.grid_limit_kw = site.premises.grid_limit_kw
        self._mqtt = mqtt
        self._clock = clock
        self._grid: list[Quantity] = []
        self._currents: dict[str | None, tuple[list[Quantity], ...]] = {}
        self._pv: list[Quantity] = []
        self._batteries: list[Quantity] = []
        self._steered: list[SteeredBattery] = []
        self._health: list[tuple[str, Callable[[float], bool]]] = []
        self._announcing = False
        for meter, reader in self._readers(site.meter):
            self._add_meter(meter, reader)
        for pv, reader in self._readers(site.pv):
            self._add_pv(pv, reader)
        for battery, reader in self._readers(site.battery):
            self._add_battery(battery, reader)
        if mqtt:
            mqtt.subscribe(f"{mqtt.prefix}/limit/set", self._limit_message)

    @property
    def commands_sent(self) -> int:
        return sum(battery.commands_sent for battery in self._steered)

    def readings(self) -> Readings:
        now = self._clock.now()
        grid_kw = _total(self._grid, now) if self._grid else None
        currents = {circuit: _currents(phases, now) for circuit, phases in self._currents.items()}
        steerable = self._steerable(now).values()
        return Readings(
            grid_kw=grid_kw,
            grid_at=None if grid_kw is None else min(power.heard_at for power in self._grid),
            grid_a=currents.get(None),
            circuit_a={circuit: amperes for circuit, amperes in currents.items() if circuit and amperes},
            pv_kw=_total(self._pv, now),
            battery_kw=_total(self._batteries, now),
            steered_kw=sum(state.power_kw for state in steerable),
            battery_kwh=sum(state.stored_kwh for state in steerable),
            battery_capacity_kwh=sum(state.capacity_kwh for state in steerable),
            battery_max_kw=sum(state.max_kw for state in steerable),
            stale=tuple(name for name, is_healthy in self._health if not is_healthy(now)),
        )

    def set_battery(self, power_kw: float | None) -> None:
        """Shares a discharge among the batteries that can be read, and releases the others; None releases all.

        Call it every second: a setpoint is refreshed only for as long as someone stands behind it.
        """
        now = self._clock.now()
        states = {} if power_kw is None else self._steerable(now)
        shares = dict(zip(states, share(power_kw or 0.0, list(states.values())), strict=True))
        for battery in self._steered:
            if battery in states:
                battery.steer(shares[battery], states[battery], self.grid_limit_kw, now)
            else:
                battery.release(now)

    async def release(self) -> None:
        """Hands back the batteries that this process has steered."""
        for battery in self._steered:
            if battery.sent_kw is not None:
                battery.release(self._clock.now())
            if battery.sent_kw is not None:
                log.warning("cannot release %s without the broker; it may keep its last setpoint", battery.name)
        if self._mqtt:
            await self._mqtt.flush()

    def _steerable(self, now: float) -> dict[SteeredBattery, BatteryState]:
        return {battery: state for battery in self._steered if (state := battery.state(now))}

    def _readers(self, devices: Sequence[D]) -> Iterator[tuple[D, Reader]]:
        for position, device in enumerate(devices, 1):
            if device.is_read:
                name = device.name or (f"{device.kind} {position}" if len(devices) > 1 else device.kind)
                resolved = device.resolved()
                yield resolved, Reader(name, resolved, self._mqtt, self._clock)

    def _add_meter(self, meter: Meter, reader: Reader) -> None:
        reader.on_reading = self._meter_spoke
        needed = [reader.quantity("current", sources, meter.sign) for sources in meter.currents]
        for phase, current in zip(self._currents.setdefault(meter.circuit, ([], [], [])), needed, strict=True):
            phase.append(current)
        if meter.circuit is None:
            needed = [reader.quantity("power_kw", meter.power_kw, meter.sign)]
            self._grid += needed
        self._health.append((reader.name, lambda now: _total(needed, now) is not None))

    def _add_pv(self, pv: Pv, reader: Reader) -> None:
        # An inverter draws a little at night. Much more than that is a wrong sign.
        power = reader.quantity("power_kw", pv.power_kw, pv.sign, -0.1 * pv.peak_kw, _IMPLAUSIBLE * pv.peak_kw)
        self._pv.append(power)
        self._health.append(
            (reader.name, lambda now: power.at(now) is not None or (pv.sleeps and reader.is_talking(now)))
        )

    def _add_battery(self, battery: Battery, reader: Reader) -> None:
        most_kw = _IMPLAUSIBLE * battery.max_power_kw
        power = reader.quantity("power_kw", battery.power_kw, battery.sign, -most_kw, most_kw)
        self._batteries.append(power)
        if battery.setpoint and not battery.read_only:
            steered = SteeredBattery(battery, battery.setpoint, reader, power, self._mqtt)
            self._steered.append(steered)
            self._health.append((reader.name, lambda now: steered.state(now) is not None))
        else:
            self._health.append((reader.name, lambda now: power.at(now) is not None))

    def _meter_spoke(self) -> None:
        """Calls back outside the mqtt's own task, and once for messages that arrive together."""
        if not self._announcing:
            self._announcing = True
            asyncio.get_running_loop().call_soon(self._announce)

    def _announce(self) -> None:
        self._announcing = False
        self.on_grid_reading()

    def _limit_message(self, payload: bytes, retained: bool) -> None:
        try:
            limit_kw, duration_s = _import_limit(payload)
        except ValueError as error:
            log.warning("ignoring the import limit %r: %s", payload[:100], error)
            return
        # A retained message may be of any age: it can impose a standing limit, but neither time nor lift one.
        if not retained or (limit_kw is not None and duration_s is None):
            self.on_import_limit(limit_kw, duration_s)


def _total(quantities: Sequence[Quantity], now: float) -> float | None:
    result = 0.0
    for quantity in quantities:
        if (value := quantity.at(now)) is None:
            return None
        result += value
    return result


def _currents(phases: Sequence[Sequence[Quantity]], now: float) -> Currents | None:
    l1, l2, l3 = (_total(phase, now) for phase in phases)
    return None if l1 is None or l2 is None or l3 is None else (l1, l2, l3)


def _import_limit(payload: bytes) -> tuple[float | None, float | None]:
    document = decode(payload)
    if not isinstance(document, dict):
        document = {"limit_kw": "" if document is None else document}
    wanted, duration = document.get("limit_kw", ""), document.get("duration_s")
    limit_kw, duration_s = number(wanted), number(duration)
    if wanted is not None and (limit_kw is None or limit_kw < 0):
        raise ValueError("limit_kw must be a number of at least 0, or null")
    if duration is not None and (duration_s is None or duration_s <= 0):
        raise ValueError("duration_s must be a number above 0")
    return limit_kw, duration_s
