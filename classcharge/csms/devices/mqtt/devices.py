"""Meters, PV and batteries that are read over MQTT."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.devices import Device
from classcharge.config.energy import Meter, Pv
from classcharge.controller.readings import Currents
from classcharge.csms.devices.mqtt.battery import MqttBattery, SteeredMqttBattery
from classcharge.csms.devices.mqtt.reader import IMPLAUSIBLE, Reader
from classcharge.csms.devices.site_devices import SiteDevices
from classcharge.csms.mqtt.client import MqttClient

D = TypeVar("D", bound=Device)


def mqtt_devices(site: Site, mqtt: MqttClient | None, clock: Clock) -> SiteDevices:
    """Subscribes to the topics of all devices that the site reads."""

    def readers(devices: Sequence[D], on_reading: Callable[[], object] = lambda: None) -> Iterator[tuple[D, Reader]]:
        for position, device in enumerate(devices, 1):
            if device.is_read:
                name = device.name or (f"{device.kind} {position}" if len(devices) > 1 else device.kind)
                resolved = device.resolved()
                yield resolved, Reader(name, resolved, mqtt, clock, on_reading)

    meter_news = asyncio.Event()
    meters = [MqttMeter(*pair) for pair in readers(site.meter, meter_news.set)]
    pv = [MqttPv(*pair) for pair in readers(site.pv)]
    batteries = [
        SteeredMqttBattery(each, reader, each.setpoint, mqtt)
        if each.setpoint and not each.read_only
        else MqttBattery(each, reader)
        for each, reader in readers(site.battery)
    ]
    steered = [battery for battery in batteries if isinstance(battery, SteeredMqttBattery)]
    return SiteDevices(meters=meters, pv=pv, batteries=batteries, steered=steered, meter_news=meter_news, clock=clock)


class MqttMeter:
    def __init__(self, meter: Meter, reader: Reader) -> None:
        self.name, self.circuit = reader.name, meter.circuit
        self._currents = [reader.quantity("current", sources, meter.sign) for sources in meter.currents]
        self._power = reader.quantity("power_kw", meter.power_kw if meter.circuit is None else (), meter.sign)

    def power_kw(self, now: float) -> float | None:
        return self._power.at(now)

    def currents_a(self, now: float) -> Currents | None:
        l1, l2, l3 = (current.at(now) for current in self._currents)
        return None if l1 is None or l2 is None or l3 is None else (l1, l2, l3)

    def heard_at(self) -> float:
        return self._power.heard_at

    def is_healthy(self, now: float) -> bool:
        return (self.power_kw(now) if self.circuit is None else self.currents_a(now)) is not None


class MqttPv:
    def __init__(self, pv: Pv, reader: Reader) -> None:
        self.name, self._reader, self._sleeps = reader.name, reader, pv.sleeps
        # An inverter draws a little at night. Much more than that is a wrong sign.
        self._power = reader.quantity("power_kw", pv.power_kw, pv.sign, -0.1 * pv.peak_kw, IMPLAUSIBLE * pv.peak_kw)

    def power_kw(self, now: float) -> float | None:
        return self._power.at(now)

    def is_healthy(self, now: float) -> bool:
        return self._power.at(now) is not None or (self._sleeps and self._reader.is_talking(now))
