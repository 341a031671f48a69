"""The simulated chargers and devices of a story: what is really there, whatever the site file says."""

import asyncio
import math
import random
from contextlib import suppress
from types import SimpleNamespace

from classcharge.config import Site
from classcharge.config.stand_ins import without_modbus
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.personality import find_personality
from classcharge.simulator.live.charger.profiles import ProfileRefusedError
from classcharge.simulator.live.charger.v16_commands import Ocpp16
from classcharge.simulator.live.charger.v201_commands import Ocpp201
from classcharge.simulator.live.telemetry import Telemetry
from classcharge.simulator.live.world import World

WRITES = ("SetChargingProfile", "ClearChargingProfile")
EARLIER_BACKEND, EARLIER_TRANSACTION = "EARLIER", 900_000


class Watched:
    """Lets the oracle see every write, and keeps the transaction messages that were answered."""

    def _answer(self, action, payload):
        if action not in WRITES:
            return super()._answer(action, payload)
        with self.station.watch_write(self.station, action):
            return super()._answer(action, payload)

    def _finish_call(self, message, reply):
        if message.durable and reply is not None:
            self.station.answered.append((self.station.clock.now(), message, getattr(reply, "payload", {})))
        super()._finish_call(message, reply)


class Watched16(Watched, Ocpp16):
    pass


class Watched201(Watched, Ocpp201):
    pass


class Meters(Telemetry):
    """Publishes to the broker in memory. Its meters are a little noisy, and can be made to lie."""

    def __init__(self, world, broker):
        super().__init__(world.site, world.site.mqtt, world.clock, world.grid, world.devices)
        self.lie, self.lie_until = None, -math.inf
        self.on_one_phase = False
        self.told_kw = 0.0
        self._broker, self._noise, self._last = broker, random.Random(0), {}
        self._kw_per_a = world.site.premises.voltage_v / 1000
        self._meters = {meter.resolved().own_topic(broker.prefix): meter.circuit for meter in world.site.meter}
        broker.on_setpoint = lambda topic, payload: self._hear(f"{topic}/set", payload)

    @property
    def lying(self):
        return self.lie if self._clock.now() < self.lie_until else None

    def other_a(self):
        """The building. With `on_one_phase`, half of its load is on L1 and a quarter on each other phase."""
        shares = (1 / 2, 1 / 4, 1 / 4) if self.on_one_phase else (1 / 3,) * 3
        return [share * self._grid.building_kw / self._kw_per_a for share in shares]

    def grid_a(self):
        balanced_a = self._grid.building_kw / self._kw_per_a / 3
        return [a - balanced_a + other_a for a, other_a in zip(self._grid.current_a(), self.other_a(), strict=True)]

    async def run(self):
        async def publish(topic, payload):
            self._broker.deliver(topic, payload)

        self.connected = True
        await self._publish(SimpleNamespace(publish=publish))

    def _readings(self):
        for topic, reading in () if self.lying == "no broker" else super()._readings():
            if topic not in self._meters:
                yield topic, reading
            elif self.lying != "silent":
                if self.lying != "frozen" or topic not in self._last:
                    factor = {"sign": -1, "scale": 0.25}.get(self.lying, 1) * self._noise.uniform(0.9999, 1)
                    currents_a = reading["current_a"] if self._meters[topic] else self.grid_a()
                    power_kw = factor * reading["power_kw"]
                    self._last[topic] = {"power_kw": power_kw, "current_a": [factor * each for each in currents_a]}
                if self._meters[topic] is None:
                    self.told_kw = self._last[topic]["power_kw"]
                yield topic, self._last[topic]


class RealSite(World):
    def __init__(self, story, clock, broker, watch_write):
        self.boxes = {box.settings["id"]: box for box in story.boxes}
        personalities = {}
        for name, box in self.boxes.items():
            usual = find_personality(box.personality)
            levels = {} if usual.advertised_stack_level else {"max_stack_level": box.max_stack_level}
            own = {"version": usual.version or box.version, "signs": box.signs}
            personalities[name] = usual.model_copy(update=own | levels)
        site = without_modbus(Site.model_validate(story.settings))
        super().__init__(site, clock, "ws://127.0.0.1/ocpp", personalities=personalities)
        self.meters = Meters(self, broker) if self.site.mqtt else None
        for name, station in self.chargers.items():
            station.watch_write, station.answered = watch_write, []
            station.endpoint = (Watched16 if station.version == "1.6" else Watched201)(station)
            self._as_found(station, self.boxes[name])

    def begin(self):
        jobs = [station.link.run(0) for station in self.chargers.values()]
        self._tasks = [asyncio.create_task(job) for job in [*jobs, *([self.meters.run()] if self.meters else [])]]

    def _as_found(self, station, box):
        connector = station.connectors[0]
        if box.powered_at:
            station.reboot(box.powered_at)
        if box.car:
            connector.plug(Car(**box.car), EARLIER_BACKEND)
            while message := station.outbox.next(registered=True):
                reply = {"transactionId": EARLIER_TRANSACTION, "idTagInfo": {"status": "Accepted"}}
                station.outbox.answered(message, reply)
        for number, (purpose, connector_id, level, amperes) in enumerate(box.leftovers, 1):
            unit = station.personality.units[0]
            limit = amperes * (1 if unit == "A" else 690)
            schedule = {"chargingRateUnit": unit, "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit}]}
            profile = {"stackLevel": level, "chargingProfileKind": "Relative"}
            profile["chargingProfileId" if station.version == "1.6" else "id"] = number
            profile["chargingProfilePurpose"] = "TxProfile" if purpose == "tx" else "TxDefaultProfile"
            profile["chargingSchedule"] = schedule if station.version == "1.6" else [schedule | {"id": number}]
            if purpose == "tx" and connector.transaction:
                profile["transactionId"] = connector.transaction.id
            with suppress(ProfileRefusedError):
                station.smart_charging.install(profile, connector_id)


def listed_as_blocked(station):
    return {entry.token for entry in station.local_list.entries if entry.status == "Blocked"}
