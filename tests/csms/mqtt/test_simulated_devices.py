"""Every preset, played by the simulator and read by the central system, through a real broker."""

import asyncio
import json
import tomllib
from collections import Counter
from contextlib import asynccontextmanager, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from classcharge.config.devices import presets
from classcharge.csms.devices.mqtt.payloads import decode, find
from classcharge.simulator.live.devices import SimulatedDevices
from classcharge.simulator.live.documents import Documents, payload_of
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.telemetry import Telemetry, has_played_devices
from tests.support.docs import example
from tests.support.mqtt import on_simulated_time, rig

RATINGS = {"meter": {}, "pv": {"peak_kw": 30}, "battery": {"capacity_kwh": 40, "max_power_kw": 20}}
VICTRON = {kind: {"preset": "victron", "topic": "portal", **rating} for kind, rating in RATINGS.items()}
NATIVE = {kind: {"preset": "classcharge", **rating} for kind, rating in RATINGS.items()}
BY_HAND = tomllib.loads(example("devices.md", "toml", 1))
EVERY_PRESET = [(name, kind) for name, kinds in presets().items() for kind in kinds if kind != "all"]
GRID_KW, GRID_A = 3.68 + 6.9 - 13.8, (-10, 6, -10)
"""A car with 16 A on L2, the building, and PV that more than covers both."""


class Listening(Telemetry):
    """Counts what it hears, and publishes nothing before it is `ready`."""

    heard = 0

    def _hear(self, topic, payload):
        self.heard += 1
        super()._hear(topic, payload)

    async def _publish(self, client):
        await self.ready.wait()
        await super()._publish(client)


@asynccontextmanager
async def played(url, clock, *, all_devices=True, **sections):
    """The rig, with the simulator's `grid`, its `simulated` devices, and all `messages` that pass the broker."""
    async with rig(url, clock, start=False, circuits=[{"id": "row", "limit_a": 32}], **sections) as it:
        it.grid, it.messages, site, bus = Grid(it.site, clock), [], it.site, it.bus
        it.simulated = SimulatedDevices(site, clock, it.grid, pv_kw=None, building_kw=None, battery_kwh=None)
        it.grid.draw("row", [1], 16, 0)
        it.simulated.set_building(6.9)
        it.simulated.set_pv(13.8)
        telemetry = Listening(site, site.mqtt, clock, it.grid, it.simulated, all_devices=all_devices)
        telemetry.ready, counts = asyncio.Event(), Counter()

        def note(message):
            if (topic := message.topic.value) not in ("hub/status", "far/status"):
                it.messages.append((topic, message.payload))
                is_command = topic.startswith(("R/", "W/")) or topic.endswith(("/set", "/target"))
                counts.update(all=1, readings=topic in bus._callbacks, commands=is_command and all_devices)

        def is_delivered():
            has_arrived = bus.received >= counts["readings"] and telemetry.heard >= counts["commands"]
            return counts["all"] >= telemetry.published + bus.published and has_arrived

        running = asyncio.create_task(telemetry.run())
        with clock.hold():
            it.hardware._deliver = note
            it.hardware.subscribe("#", print)
            await it.hardware.flush()
            await it.until(lambda: telemetry.connected)
            await it.start()
        telemetry.ready.set()
        clock.wait_for(is_delivered)
        try:
            await clock.sleep(30)
            yield it
        finally:
            running.cancel()
            with clock.hold(), suppress(asyncio.CancelledError):
                await running


async def steer(it, power_kw, seconds=40):
    for _ in range(seconds):
        it.set_battery(power_kw)
        await it.clock.sleep(1)


def last(it, topic):
    return next(payload for name, payload in reversed(it.messages) if name == topic)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("preset", "kind"), EVERY_PRESET)
@on_simulated_time
async def test_each_preset_is_read_as_what_it_measures(url, clock, preset, kind, sign):
    device = {"preset": preset, "topic": "device", "sign": sign, **RATINGS[kind]}
    async with played(url, clock, **{kind: device}) as it:
        if kind == "battery":
            it.simulated.battery.setpoint_kw = -2
            it.simulated.refresh()
        await clock.sleep(40)
        for _ in range(90):
            readings = it.devices.readings()
            assert readings.stale == ()
            await clock.sleep(1)
        read_kw = {"meter": readings.grid_kw, "pv": readings.pv_kw, "battery": readings.battery_kw}[kind]
        assert read_kw == pytest.approx({"meter": GRID_KW, "pv": 13.8, "battery": -2}[kind], abs=0.004)
        if kind == "meter" and preset != "evcc":
            assert readings.grid_a == pytest.approx(GRID_A)


@on_simulated_time
async def test_payloads_have_the_vendors_forms(url, clock):
    meters = [{"preset": "shelly-pro-3em", "topic": "em"}, {"preset": "tasmota", "topic": "plug", "circuit": "row"}]
    arrays = [{"preset": "opendtu", "peak_kw": 10}, {"preset": "evcc", "peak_kw": 20}]
    async with played(url, clock, meter=meters, pv=arrays, battery=VICTRON["battery"]) as it:
        assert json.loads(last(it, "em/status/em:0")) == {
            **{"total_act_power": -3220, "a_act_power": -2300, "b_act_power": 1380, "c_act_power": -2300},
            **{"a_current": 10, "b_current": 6, "c_current": 10},
        }
        assert json.loads(last(it, "tele/plug/SENSOR")) == {"ENERGY": {"Power": [0, 3680, 0], "Current": [0, 16, 0]}}
        assert [float(last(it, topic)) for topic in ("solar/ac/power", "evcc/site/pvPower")] == [4600, 9200]
        assert json.loads(last(it, "N/portal/system/0/Ac/Grid/L2/Power")) == {"value": 1380}
        topics = ("em/online", "tele/plug/LWT", "solar/dtu/status", "solar/ac/is_valid", "evcc/status")
        assert [last(it, topic) for topic in topics] == [b"true", b"Online", b"online", b"1", b"online"]
        assert it.devices.readings().circuit_a == {"row": (0, 16, 0)}


@pytest.mark.parametrize("devices", [NATIVE, VICTRON, BY_HAND], ids=["classcharge", "victron", "by hand"])
@on_simulated_time
async def test_a_setpoint_moves_the_battery_and_a_release_stops_it(url, clock, devices):
    async with played(url, clock, **devices) as it:
        for power_kw, expected_kw in ((5, 5), (-3, -3), (None, 0)):
            await steer(it, power_kw)
            readings = it.devices.readings()
            assert (it.grid.battery_kw, readings.battery_kw) == pytest.approx((expected_kw,) * 2, abs=0.11)
            assert readings.grid_kw == pytest.approx(GRID_KW - it.grid.battery_kw, abs=0.004)
            assert readings.battery_kwh == pytest.approx(it.simulated.battery.stored_kwh, abs=0.02)
            assert (readings.pv_kw, it.devices.conflicts()) == (pytest.approx(13.8, abs=0.004), [])


@on_simulated_time
async def test_a_victron_holds_the_grids_power_at_its_ramp_when_no_setpoint_follows(url, clock):
    async with played(url, clock, **VICTRON) as it:
        await steer(it, 2)
        target = json.loads(last(it, "N/portal/hub4/0/Overrides/Setpoint"))
        assert target == {"value": pytest.approx(1000 * (GRID_KW - 2), abs=110)}
        it.simulated.set_building(6.9 + 8)
        await clock.sleep(10)
        assert 5 < it.grid.battery_kw < 6.2
        await clock.sleep(15)
        assert it.grid.import_kw == pytest.approx(target["value"] / 1000, abs=0.001)


@on_simulated_time
async def test_a_victron_sends_only_changes_and_only_while_it_is_kept_alive(url, clock):
    async with played(url, clock, **VICTRON) as it:
        it.messages.clear()
        await clock.sleep(100)
        assert {topic for topic, _ in it.messages} == {"N/portal/heartbeat", "R/portal/keepalive"}
        it.bus.connected = False  # So that it sends no keep-alive.
        await clock.sleep(75)
        assert it.devices.readings().stale == ("meter", "pv", "battery")
        it.bus.connected = True
        await clock.sleep(32)
        assert it.devices.readings().grid_kw == pytest.approx(GRID_KW)


@on_simulated_time
async def test_a_heartbeat_does_not_vouch_for_a_silent_meter_and_sleeping_pv_raises_no_alarm(url, clock):
    async with played(url, clock, meter=VICTRON["meter"], pv=VICTRON["pv"]) as it:
        it.simulated.meter_silent = True
        it.simulated.set_pv(0)
        await clock.sleep(5)
        readings = it.devices.readings()
        assert (readings.grid_kw, readings.pv_kw, readings.stale) == (None, None, ("meter",))
        it.simulated.meter_silent = False
        await clock.sleep(5)
        assert it.devices.readings().grid_kw == pytest.approx(3.68 + 6.9)


@on_simulated_time
async def test_devices_share_a_payload_and_two_grid_meters_add_up(url, clock):
    def at(path, **more):
        return {"topic": "all", "power_kw": {"path": path, "scale": 0.001, **more}}

    meters = [at("sml.1-0:16.7.0"), at("second.watts", direction_path="second.way") | {"max_age_s": 60}]
    pv = at("pv", sign=-1) | RATINGS["pv"] | {"online_topics": "all/state", "online_payloads": "awake"}
    async with played(url, clock, meter=meters, pv=pv) as it:
        readings = it.devices.readings()
        assert (readings.grid_kw, readings.pv_kw) == pytest.approx((GRID_KW, 13.8))
        assert json.loads(last(it, "all"))["second"] == {"way": -1610, "watts": 1610}
        assert last(it, "all/state") == b"awake"


@on_simulated_time
async def test_other_presets_are_left_to_real_devices_unless_all_are_asked_for(url, clock):
    async with played(url, clock, all_devices=False, meter=VICTRON["meter"], pv=NATIVE["pv"]) as it:
        assert {topic for topic, _ in it.messages} == {"hub/pv", "R/portal/keepalive"}
        only_real = it.site.model_copy(update={"pv": ()})
        assert (has_played_devices(only_real), has_played_devices(only_real, all_devices=True)) == (False, True)


@given(st.lists(st.lists(st.sampled_from(["a", "b", "0", "1", "7"]), min_size=1, max_size=30), min_size=1, max_size=6))
def test_the_central_system_finds_each_value_at_its_path(keys):
    paths = [".".join(each) for each in keys]
    leaves = {path for path in paths if not any(other.startswith(f"{path}.") for other in paths)}
    documents = Documents()
    for path in paths:
        documents.put("topic", path, len(path))
    document = decode(payload_of(documents.by_topic()["topic"]))
    assert {path: find(document, path) for path in leaves} == {path: len(path) for path in leaves}
