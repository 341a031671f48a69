import asyncio
import json

import aiomqtt
import numpy as np
import pytest

from classcharge.clock import SimulatedClock
from classcharge.config.devices import Mqtt
from classcharge.controller.series import Series
from classcharge.csms.mqtt.broker import embedded_broker
from classcharge.errors import UnavailableError
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.faults import Fault
from classcharge.simulator.live.weather import clouded, office_load_kw
from classcharge.simulator.live.world import World
from tests.support.mock_csms import START, MockCsms, make_site, play
from tests.support.programs import free_port

NATIVE = {"preset": "classcharge"}
SITE = make_site(
    charger={"circuit": "row", "rotation": "L2L3L1"},
    circuits=[{"id": "row", "limit_a": 63}],
    pv={"peak_kw": 50, **NATIVE},
    battery={"capacity_kwh": 10, "max_power_kw": 20, "round_trip_efficiency": 0.81, **NATIVE},
    meter=[NATIVE, {"circuit": "row", **NATIVE}],
)


class Listener:
    """The other side of the broker, in lockstep with the world."""

    def __init__(self, client, world):
        self.client, self.world = client, world
        self.messages, self.sent = [], 0
        world.clock.wait_for(
            lambda: len(self.messages) >= world.mqtt_published and world.setpoints_received >= self.sent
        )

    async def listen(self):
        async for message in self.client.messages:
            if not message.topic.value.endswith("/set"):
                topic = message.topic.value.removeprefix("classcharge/site/")
                self.messages.append((topic, self.world.clock.now(), json.loads(message.payload)))

    def times(self, topic, since):
        return [at for name, at, _ in self.messages if name == topic and at >= since]

    def last(self, topic):
        return next(reading for name, _, reading in reversed(self.messages) if name == topic)

    async def set_battery(self, payload):
        self.sent += 1
        await self.client.publish("classcharge/site/battery/set", payload)
        await self.world.clock.sleep(2)


def over_mqtt(test):
    clock = SimulatedClock(START)

    async def main(port):
        async with MockCsms(clock).listening() as csms, aiomqtt.Client("127.0.0.1", port) as client:
            await client.subscribe("classcharge/#", qos=1)
            pv_kw = Series.regular(START, 3600, [30])
            world = World(SITE, clock, csms.url, pv_kw=pv_kw, mqtt=Mqtt(url=f"mqtt://127.0.0.1:{port}"))
            listener = Listener(client, world)
            listening = asyncio.create_task(listener.listen())
            async with world:
                await test(world, listener)
            listening.cancel()

    with embedded_broker() as port:
        clock.run(main(port))


def test_meters_report_cars_building_pv_and_battery():
    async def test(world, listener):
        world.connector("CP1").plug(Car(phases=1, max_current_a=16))
        world.devices.set_building(43.8)
        await listener.set_battery('{"power_kw": 6.9}')
        await world.clock.sleep(10)
        assert listener.last("pv") == {"power_kw": 30}
        assert listener.last("battery")["power_kw"] == 6.9
        assert listener.last("meter") == {"power_kw": 10.58, "current_a": [10, 26, 10]}
        assert listener.last("meter/row") == {"power_kw": 3.68, "current_a": [0, 16, 0]}
        await listener.set_battery("[nonsense")
        assert world.devices.battery.power_kw == 6.9
        await listener.set_battery('{"power_kw": null}')
        assert listener.last("battery")["power_kw"] == 0

    over_mqtt(test)


def test_readings_come_every_ten_seconds_and_at_once_on_a_big_change():
    async def test(world, listener):
        await world.clock.sleep_until(START + 23)
        world.devices.set_building(1)
        await world.clock.sleep_until(START + 35)
        world.devices.set_pv(0)
        await world.clock.sleep_until(START + 50)
        assert [at - START for at in listener.times("meter", START + 5)] == [10, 20, 30, 35, 45]

    over_mqtt(test)


def test_outages_silence_the_meter_or_every_device():
    async def test(world, listener):
        world.inject(Fault(START + 5, "meter_outage", duration_s=20))
        world.inject(Fault(START + 35, "broker_outage", duration_s=20))
        await world.clock.sleep_until(START + 40)
        await listener.set_battery('{"power_kw": 5}')
        await world.clock.sleep_until(START + 65)
        assert [at - START for at in listener.times("meter", START + 5)] == [30, 60]
        assert [at - START for at in listener.times("pv", START + 5)] == [10, 20, 30, 60]
        assert world.devices.battery.setpoint_kw is None

    over_mqtt(test)


def test_a_missing_broker_is_named():
    async def test(world, csms):
        pytest.fail("the world started")

    with pytest.raises(UnavailableError, match="MQTT broker"):
        play(test, SITE, mqtt=Mqtt(url=f"mqtt://127.0.0.1:{free_port()}"))


def test_the_battery_keeps_to_its_power_its_content_and_its_losses():
    async def test(world, csms):
        battery = world.devices.battery
        for setpoint_kw, power_kw, stored_kwh in ((99, 20, 0), (-99, -20, 10)):
            battery.setpoint_kw = setpoint_kw
            world.devices.refresh()
            assert battery.power_kw == power_kw
            await world.clock.sleep(3600)
            assert (battery.power_kw, battery.stored_kwh) == (0, pytest.approx(stored_kwh, abs=1e-3))
        report = world.report()
        assert report["energy_exported_kwh"] == pytest.approx(5 * 0.9)
        assert report["energy_imported_kwh"] == pytest.approx(10 / 0.9)

    play(test, SITE)


def test_clouds_only_take_away_and_the_building_stays_under_its_peak():
    clear = Series.regular(START + 6 * 3600, 60, 100 * np.sin(np.linspace(0, np.pi, 13 * 60)))
    cloudy = clouded(clear, seed=1)
    shares = cloudy.means(START + 8 * 3600, 60, 480) / clear.means(START + 8 * 3600, 60, 480)
    assert 0.19 < shares.min() < 0.7
    assert shares.max() == pytest.approx(1)
    assert np.array_equal(cloudy.values, clouded(clear, seed=1).values)
    load = office_load_kw(80, START, seed=1)
    assert load.at(START) == 20
    assert 56 <= load.at(START + 12 * 3600) <= load.values.max() <= 80
