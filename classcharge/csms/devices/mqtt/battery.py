"""Reads and steers a battery over MQTT."""

import math

from classcharge.config.devices import Setpoint
from classcharge.config.energy import Battery
from classcharge.csms.devices.mqtt.payloads import encode
from classcharge.csms.devices.mqtt.reader import IMPLAUSIBLE, Reader
from classcharge.csms.devices.protocols import BatteryState
from classcharge.csms.mqtt.client import MqttClient


class MqttBattery:
    def __init__(self, battery: Battery, reader: Reader) -> None:
        self.name, most_kw = reader.name, IMPLAUSIBLE * battery.max_power_kw
        self._power = reader.quantity("power_kw", battery.power_kw, battery.sign, -most_kw, most_kw)

    def power_kw(self, now: float) -> float | None:
        return self._power.at(now)

    def is_healthy(self, now: float) -> bool:
        return self._power.at(now) is not None


class SteeredMqttBattery(MqttBattery):
    def __init__(self, battery: Battery, reader: Reader, setpoint: Setpoint, mqtt: MqttClient | None) -> None:
        super().__init__(battery, reader)
        self.commands_sent = 0
        self.sent_kw: float | None = None
        self._sent_at = -math.inf
        self._battery = battery
        self._setpoint = setpoint
        self._topic = reader.topic(setpoint.topic)
        self._soc = reader.quantity("soc_pct", battery.soc_pct, lowest=0, highest=101)
        self._grid = reader.quantity("setpoint.grid_kw", setpoint.grid_kw) if setpoint.grid_kw else None
        self._mqtt = mqtt

    def is_healthy(self, now: float) -> bool:
        return self.state(now) is not None

    def state(self, now: float) -> BatteryState | None:
        power_kw, soc_pct = self._power.at(now), self._soc.at(now)
        if power_kw is None or soc_pct is None or (self._grid and self._grid.at(now) is None):
            return None
        capacity_kwh = self._battery.capacity_kwh
        return BatteryState(power_kw, min(soc_pct / 100, 1) * capacity_kwh, capacity_kwh, self._battery.max_power_kw)

    def steer(self, power_kw: float, state: BatteryState, grid_limit_kw: float, now: float) -> None:
        setpoint = self._setpoint
        target_kw = power_kw
        if self._grid and (grid_kw := self._grid.at(now)) is not None:
            # The device holds this import even if this process dies, so it is never above the limit.
            target_kw = min(grid_kw + state.power_kw - power_kw, grid_limit_kw)
        if self.sent_kw is not None and abs(now - self._sent_at) < setpoint.refresh_s:
            stops = target_kw == 0 != self.sent_kw
            if abs(target_kw - self.sent_kw) <= setpoint.deadband_kw and not stops:
                return
        value = round(round(target_kw, 3) / setpoint.scale * setpoint.sign, 6)
        self._send(encode(value, setpoint.path), target_kw, now)

    def release(self, now: float) -> None:
        """Hands control back, once. The first time that is also for a setpoint which an earlier process has left."""
        if self.sent_kw is not None or not self.commands_sent:
            path, payload = self._setpoint.path, self._setpoint.release
            self._send(encode(None if path else 0, path) if payload is None else payload, None, now)

    def _send(self, payload: str | bytes, target_kw: float | None, now: float) -> None:
        if self._mqtt and self._mqtt.publish(self._topic, payload):
            self.commands_sent += 1
            self.sent_kw, self._sent_at = target_kw, now
