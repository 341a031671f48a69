"""The site's PV, batteries and meters as MQTT devices of the preset "classcharge"."""

import asyncio
import logging
import math
import socket
from collections.abc import Iterator
from contextlib import AsyncExitStack, suppress

import aiomqtt
import orjson

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.devices import Device, Mqtt
from classcharge.simulator.live.devices import SimulatedDevices
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.timers import MovableTimer
from classcharge.tasks import raise_if_cancelled

log = logging.getLogger(__name__)

PRESET = "classcharge"
_INTERVAL_S = 10
_BIG_CHANGE = 0.02
"""Of the grid limit."""
_RECONNECT_S = 5


class Telemetry:
    """Publishes all readings together: every 10 s, and on a big change at once, but at most once a second."""

    def __init__(self, site: Site, settings: Mqtt, clock: Clock, grid: Grid, devices: SimulatedDevices) -> None:
        self.published = self.setpoints_received = 0
        self.connected = False
        self.last_error: str | None = None
        self.cut_off_until = -math.inf
        """Until then nothing is published and setpoints are lost, as if the broker were down."""
        self._settings, self._clock, self._grid, self._devices = settings, clock, grid, devices
        self._options = settings.client_options()
        self._limit_kw = site.premises.grid_limit_kw
        prefix = settings.prefix if "prefix" in settings.model_fields_set else f"classcharge/{site.premises.id}"

        def topic(device: Device) -> str:
            return device.resolved().own_topic(prefix)

        peak_kw = sum(pv.peak_kw for pv in site.pv)
        self._meters = {topic(meter): meter.circuit for meter in site.meter if meter.preset == PRESET}
        self._pv_shares = {topic(pv): pv.peak_kw / peak_kw for pv in site.pv if pv.preset == PRESET}
        self._batteries = {topic(b.settings): b for b in devices.batteries if b.settings.preset == PRESET}
        self._kw_per_a = site.premises.voltage_v / 1000
        self._due = asyncio.Event()
        self._next = MovableTimer(clock, self._due.set)
        self._published_kw, self._published_at = (0.0, 0.0, 0.0), -math.inf
        grid.on_change = self._notice_change

    async def run(self) -> None:
        while True:
            try:
                await self._run_connection()
            except* aiomqtt.MqttError as errors:
                self.last_error = f"{self._settings.url}: {errors.exceptions[0]}"
                log.debug("the simulated devices have no broker: %r", self.last_error)
            finally:
                self.connected = False
                self._next.cancel()
            raise_if_cancelled()
            await self._clock.sleep(_RECONNECT_S)

    async def _run_connection(self) -> None:
        client = aiomqtt.Client(**self._options, socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)])
        async with AsyncExitStack() as stack:
            with self._clock.hold():
                await stack.enter_async_context(client)
                for topic in self._batteries:
                    await client.subscribe(f"{topic}/set", qos=1)
            raise_if_cancelled()
            self.connected = True
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._publish(client))
                async for message in client.messages:
                    self.setpoints_received += 1
                    self._apply_setpoint(message.topic.value.removesuffix("/set"), message.payload)

    async def _publish(self, client: aiomqtt.Client) -> None:
        while True:
            self._due.clear()
            self._published_kw, self._published_at = self._powers_kw(), self._clock.now()
            self._next.set(math.floor(self._published_at) + _INTERVAL_S)
            for topic, reading in list(self._readings()) if self._published_at >= self.cut_off_until else ():
                self.published += 1
                await client.publish(topic, orjson.dumps(reading))
            raise_if_cancelled()
            await self._due.wait()

    def _readings(self) -> Iterator[tuple[str, dict[str, object]]]:
        """Meters come last, so that a controller that reacts to them already has the PV and battery readings."""
        for topic, share in self._pv_shares.items():
            yield topic, {"power_kw": round(self._grid.pv_kw * share, 3)}
        for topic, battery in self._batteries.items():
            soc_pct = 100 * battery.stored_kwh / battery.settings.capacity_kwh
            yield topic, {"power_kw": round(battery.power_kw, 3), "soc_pct": round(soc_pct, 3)}
        for topic, circuit in () if self._devices.meter_silent else self._meters.items():
            currents_a = self._grid.current_a(circuit)
            power_kw = round(sum(currents_a) * self._kw_per_a, 3)
            yield topic, {"power_kw": power_kw, "current_a": [round(current_a, 2) for current_a in currents_a]}

    def _apply_setpoint(self, topic: str, payload: bytes) -> None:
        battery = self._batteries[topic]
        if self._clock.now() < self.cut_off_until or battery.settings.read_only:
            return
        with suppress(orjson.JSONDecodeError):
            match orjson.loads(payload):
                case {"power_kw": None | int() | float() as power_kw}:
                    battery.setpoint_kw = power_kw
                    self._devices.refresh()
                    return
        log.warning("%s/set: not a setpoint: %r", topic, payload[:100])

    def _powers_kw(self) -> tuple[float, float, float]:
        return self._grid.import_kw, self._grid.pv_kw, self._grid.battery_kw

    def _notice_change(self) -> None:
        passed_limit = self._grid.import_kw > self._limit_kw >= self._published_kw[0]
        change_kw = max(abs(now - then) for now, then in zip(self._powers_kw(), self._published_kw, strict=True))
        if self.connected and (passed_limit or change_kw > _BIG_CHANGE * self._limit_kw):
            self._next.set(min(self._next.due, max(self._clock.now(), self._published_at + 1)))
