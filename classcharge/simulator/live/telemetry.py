"""Plays the site's PV, batteries and meters on an MQTT broker: the connection, and when each of them publishes."""

import asyncio
import logging
import math
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack

import aiomqtt

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.devices import Mqtt
from classcharge.simulator.live.devices import SimulatedDevices
from classcharge.simulator.live.documents import Documents, payload_of
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.mqtt_devices import PRESET, PlayedBattery, PlayedDevice, is_played, played_devices
from classcharge.simulator.live.timers import MovableTimer
from classcharge.tasks import raise_if_cancelled

__all__ = ["PRESET", "Telemetry", "has_played_devices"]

log = logging.getLogger(__name__)

_BIG_CHANGE = 0.02
"""Of the grid limit."""
_RECONNECT_S = 5
_AIMING_S = 1
"""How long a battery that holds the grid's power takes to notice a change of it."""


def has_played_devices(site: Site, *, all_devices: bool = False) -> bool:
    return any(is_played(device, all_devices=all_devices) for device in (*site.pv, *site.battery, *site.meter))


class _Round:
    """Devices that publish together."""

    def __init__(self, interval_s: int, sends_at_once: bool, clock: Clock, on_due: Callable[[], object]) -> None:
        self.interval_s, self.sends_at_once = interval_s, sends_at_once
        self.is_due = True
        self.timer = MovableTimer(clock, self.make_due)
        self.published_kw, self.published_at = (0.0, 0.0, 0.0), -math.inf
        self._on_due = on_due

    def make_due(self) -> None:
        self.is_due = True
        self._on_due()


class Telemetry:
    """Each device publishes at its interval. Some do so on a big change too, but at most once a second.

    It plays the devices of the preset "classcharge", and with `all_devices` every one that the site reads. Nothing is
    retained, so a broker keeps no trace of it.
    """

    def __init__(
        self,
        site: Site,
        settings: Mqtt,
        clock: Clock,
        grid: Grid,
        devices: SimulatedDevices,
        *,
        all_devices: bool = False,
    ) -> None:
        self.published = self.setpoints_received = 0
        self.connected = False
        self.last_error: str | None = None
        self.cut_off_until = -math.inf
        """Until then nothing is published and setpoints are lost, as if the broker were down."""
        self._settings, self._clock, self._grid, self._devices = settings, clock, grid, devices
        self._options = settings.client_options()
        self._limit_kw = site.premises.grid_limit_kw
        prefix = settings.prefix if "prefix" in settings.model_fields_set else f"classcharge/{site.premises.id}"
        played = played_devices(site, prefix, grid, devices, all_devices=all_devices)
        self._batteries = [device for device in played if isinstance(device, PlayedBattery)]
        self._due = asyncio.Event()
        paces = {device: (device.interval_s, device.sends_at_once) for device in played}
        rounds = {pace: _Round(*pace, clock, self._due.set) for pace in paces.values()}
        self._rounds, self._round_of = list(rounds.values()), {device: rounds[pace] for device, pace in paces.items()}
        self._last_sent: dict[str, bytes] = {}
        self._aiming = MovableTimer(clock, self._aim_at_grid)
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
                for timer in (self._aiming, *(each.timer for each in self._rounds)):
                    timer.cancel()
            raise_if_cancelled()
            await self._clock.sleep(_RECONNECT_S)

    async def _run_connection(self) -> None:
        client = aiomqtt.Client(**self._options, socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)])
        topics = [each.setpoint_topic for each in self._batteries] + [each.keep_alive_topic for each in self._round_of]
        async with AsyncExitStack() as stack:
            with self._clock.hold():
                await stack.enter_async_context(client)
                for topic in dict.fromkeys(filter(None, topics)):
                    await client.subscribe(topic, qos=1)
            raise_if_cancelled()
            self.connected = True
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._publish(client))
                async for message in client.messages:
                    self._hear(message.topic.value, message.payload)

    async def _publish(self, client: aiomqtt.Client) -> None:
        self._last_sent.clear()
        for device, its_round in self._round_of.items():
            device.keep_alive(self._clock.now())  # The last one may have been sent just before this connection.
            its_round.is_due = True
        while True:
            self._due.clear()
            now, due = self._clock.now(), [device for device, its in self._round_of.items() if its.is_due]
            for each in self._rounds:
                if each.is_due:
                    each.is_due, each.published_kw, each.published_at = False, self._powers_kw(), now
                    each.timer.set(math.floor(now) + each.interval_s)
            talking = [device for device in due if self.cut_off_until <= now < device.talks_until]
            for topic, payload in self._messages(talking, now).items() if talking else ():
                self.published += 1
                await client.publish(topic, payload)
            raise_if_cancelled()
            await self._due.wait()

    def _messages(self, talking: Sequence[PlayedDevice], now: float) -> dict[str, bytes]:
        """A topic that several devices share has the readings of them all."""
        readings = {topic: payload_of(document) for topic, document in self._readings()}
        signs = {topic: payload for device in talking for topic, payload in device.signs_of_life(now)}
        messages = {topic: payload for topic, payload in signs.items() if topic not in readings}
        for topic, payload in readings.items():
            is_news = payload != self._last_sent.get(topic) or topic in signs
            if any(topic in device.topics and (is_news or not device.sends_only_changes) for device in talking):
                messages[topic] = self._last_sent[topic] = payload
        return messages

    def _readings(self) -> Iterator[tuple[str, object]]:
        documents = Documents()
        for device in self._round_of:
            device.write(documents)
        yield from documents.by_topic().items()

    def _hear(self, topic: str, payload: bytes) -> None:
        now, batteries = self._clock.now(), [each for each in self._batteries if each.setpoint_topic == topic]
        self.setpoints_received += bool(batteries)
        if now < self.cut_off_until:
            return
        taken = [battery.take_setpoint(payload) for battery in batteries]
        if any(taken):
            self._devices.refresh()
        elif batteries:
            log.warning("%s: not a setpoint: %r", topic, payload[:100])
        for device, its_round in self._round_of.items():
            if device.keep_alive_topic == topic:
                device.keep_alive(now)
                if device.is_asked_for_all(payload):
                    self._last_sent = {
                        name: sent for name, sent in self._last_sent.items() if name not in device.topics
                    }
                    self._hasten(its_round)

    def _aim_at_grid(self) -> None:
        for battery in self._batteries:
            if battery.aim_at_grid():
                self._devices.refresh()

    def _powers_kw(self) -> tuple[float, float, float]:
        return self._grid.import_kw, self._grid.pv_kw, self._grid.battery_kw

    def _notice_change(self) -> None:
        if not self.connected:
            return
        if any(battery.grid_target_kw is not None for battery in self._batteries):
            self._aiming.set(min(self._aiming.due, self._clock.now() + _AIMING_S))
        for each in self._rounds:
            passed_limit = self._grid.import_kw > self._limit_kw >= each.published_kw[0]
            change_kw = max(abs(now - then) for now, then in zip(self._powers_kw(), each.published_kw, strict=True))
            if each.sends_at_once and (passed_limit or change_kw > _BIG_CHANGE * self._limit_kw):
                self._hasten(each)

    def _hasten(self, its_round: _Round) -> None:
        its_round.timer.set(min(its_round.timer.due, max(self._clock.now(), its_round.published_at + 1)))
