import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from classcharge.config import Site
from classcharge.controller.readings import Readings
from classcharge.csms.devices.mqtt.battery import BatteryState, share
from classcharge.csms.devices.site_devices import SiteDevices
from tests.support.mqtt import Mosquitto, on_simulated_time, rig

NATIVE = {"preset": "classcharge"}
BATTERY = NATIVE | {"capacity_kwh": 40, "max_power_kw": 20}
PREMISES = {"timezone": "UTC", "grid_limit_kw": 100}
NOT_NUMBERS = [b"null", b'""', b'"nan"', b'"-inf"', b"NaN", b"1e999", b"1e300", b"true", b'"on"', b"[]", b"{}"]
NOT_JSON = [b"", b"null", b"\xff\xfe", b"12", b'{"power_kw": 1', b"[" * 5000, b'{"power_kw": 1}' + b" " * 70_000]


async def setpoints(site, topic="hub/battery/set"):
    return [json.loads(payload)["power_kw"] for payload in await site.heard(topic)]


def test_devices_that_are_only_described_count_for_nothing(clock):
    site = Site.model_validate({"site": PREMISES, "pv": {"peak_kw": 9}, "battery": BATTERY | {"preset": None}})
    assert SiteDevices(site, None, clock).readings() == Readings(grid_kw=None, pv_kw=0, battery_kw=0, stale=())


def test_without_a_bus_devices_are_unknown(clock):
    site = Site.model_validate({"site": PREMISES, "meter": NATIVE, "battery": BATTERY | {"name": "cellar"}})
    assert SiteDevices(site, None, clock).readings() == Readings(battery_kw=None, stale=("meter", "cellar"))


@on_simulated_time
async def test_what_is_not_a_number_is_unknown_at_once(url, clock):
    async with rig(url, clock, meter=NATIVE) as site:
        for payload in [b'{"power_kw": %s}' % value for value in NOT_NUMBERS] + NOT_JSON:
            assert (await site.say("hub/meter", {"power_kw": "7.5"})).grid_kw == 7.5
            readings = await site.say("hub/meter", payload)
            assert (readings.grid_kw, readings.stale) == (None, ("meter",)), payload[:30]


@on_simulated_time
async def test_a_reading_expires_at_its_maximum_age(url, clock):
    async with rig(url, clock, meter=NATIVE | {"max_age_s": 5, "circuit": "north"}) as site:
        await site.say("hub/meter/north", {"current_a": [1, 2, 3]})
        await clock.sleep(5)
        assert site.devices.readings().circuit_a == {"north": (1, 2, 3)}
        await clock.sleep(0.1)
        assert site.devices.readings() == Readings(stale=("meter",))


@pytest.mark.parametrize(
    ("limit", "expected"),
    [({"limit_kw": 30}, [(30, None)]), ({"limit_kw": 30, "duration_s": 60}, []), ({"limit_kw": None}, [])],
)
@on_simulated_time
async def test_retained_messages_give_no_reading_and_only_a_standing_limit(tmp_path, clock, limit, expected):
    with Mosquitto(tmp_path) as broker:
        async with rig(broker.url, clock, start=False, meter=NATIVE) as site:
            site.hardware.publish("hub/meter", '{"power_kw": 5}', retain=True)
            site.hardware.publish("hub/limit/set", json.dumps(limit), retain=True)
            await site.listen("answered/after/those")
            devices, limits = SiteDevices(site.site, site.bus, clock), []
            devices.on_import_limit = lambda *limit: limits.append(limit)
            await site.until(lambda: site.bus.received == 2)
    assert (devices.readings().grid_kw, limits) == (None, expected)


@on_simulated_time
async def test_several_devices_add_up_and_one_unknown_makes_the_sum_unknown(url, clock):
    roof = {"peak_kw": 30, "power_kw": [{"topic": f"roof/{side}", "scale": 0.001, "sign": -1} for side in "ew"]}
    async with rig(url, clock, pv=[NATIVE | {"peak_kw": 10}, roof]) as site:
        await site.say("hub/pv", {"power_kw": 4})
        readings = await site.say("roof/e", "-1500")
        assert (readings.pv_kw, readings.stale) == (None, ("pv 2",))
        assert (await site.say("roof/w", " -500\n")).pv_kw == 6


@on_simulated_time
async def test_readings_beyond_a_devices_rating_are_unknown(url, clock, caplog):
    async with rig(url, clock, pv=NATIVE | {"peak_kw": 10}, battery=BATTERY) as site:
        assert (await site.say("hub/pv", {"power_kw": 4000})).pv_kw is None
        assert (await site.say("hub/battery", {"power_kw": 0, "soc_pct": 655})).battery_max_kw == 0
    assert caplog.text.count("power_kw of pv reads 4000") == 1


@on_simulated_time
async def test_the_guard_hears_of_a_meter_reading_without_time_passing(url, clock):
    async with rig(url, clock, meter=NATIVE, pv=NATIVE | {"peak_kw": 10}) as site:
        seen, sent_at = [], clock.now()
        site.devices.on_grid_reading = lambda: seen.append((clock.now(), site.devices.readings().grid_kw))
        await site.say("hub/pv", {"power_kw": 1})
        await site.say("hub/meter", {"power_kw": 120})
        await clock.sleep(1)
    assert seen == [(sent_at, 120)]


@on_simulated_time
async def test_import_limits_are_passed_on_and_a_bad_one_lifts_nothing(url, clock):
    bad = [
        "",
        "null",
        "{}",
        "off",
        {"limit": 5},
        {"limit_kw": -1},
        {"limit_kw": True},
        {"limit_kw": 5, "duration_s": 0},
    ]
    async with rig(url, clock) as site:
        limits = []
        site.devices.on_import_limit = lambda *limit: limits.append(limit)
        for payload in [{"limit_kw": 40, "duration_s": 900}, *bad, "4.2", {"limit_kw": 0}, {"limit_kw": None}]:
            await site.say("hub/limit/set", payload)
    assert limits == [(40, 900), (4.2, None), (0, None), (None, None)]


@on_simulated_time
async def test_setpoints_have_a_deadband_and_a_refresh_and_are_released(url, clock):
    async with rig(url, clock, battery=BATTERY) as site:
        await site.listen("hub/battery/set")
        await site.say("hub/battery", {"power_kw": 0, "soc_pct": 50})
        for power_kw in [5, 5.05, 50, 0.05, 0]:
            site.devices.set_battery(power_kw)
        assert await setpoints(site) == [5, 20, 0.05, 0]
        for _ in range(21):
            await clock.sleep(1)
            site.devices.set_battery(0)
        await site.devices.release()
        assert await setpoints(site) == [0, 0, None]
        assert site.devices.commands_sent == 7


@on_simulated_time
async def test_a_battery_that_goes_quiet_is_released_once_and_the_others_take_over(url, clock):
    batteries = [BATTERY, BATTERY | {"topic": "second"}, BATTERY | {"topic": "third", "read_only": True}]
    async with rig(url, clock, battery=batteries) as site:
        for topic, soc_pct in [("hub/battery", 75), ("second", 25), ("third", 50)]:
            await site.listen(f"{topic}/set")
            readings = await site.say(topic, {"power_kw": 1, "soc_pct": soc_pct})
        assert (readings.battery_kw, readings.steered_kw, readings.battery_kwh) == (3, 2, 40)
        site.devices.set_battery(16)
        await clock.sleep(30)
        await site.say("second", {"power_kw": 4, "soc_pct": 25})
        site.devices.set_battery(16)
        site.devices.set_battery(16)
        sent = [await setpoints(site, f"{topic}/set") for topic in ("hub/battery", "second", "third")]
    assert sent == [[12, None], [4, 16], []]


@on_simulated_time
async def test_a_node_that_never_steered_releases_nothing(url, clock):
    async with rig(url, clock, battery=BATTERY) as site:
        await site.listen("hub/battery/set")
        await site.devices.release()
        assert await setpoints(site) == []


@pytest.mark.parametrize(("release", "payload"), [(None, "0"), ("auto", "auto")])
@on_simulated_time
async def test_a_setpoint_in_the_devices_own_unit_and_sign(url, clock, release, payload):
    setpoint = {"topic": "ess/target", "scale": 0.001, "sign": -1, "release": release}
    async with rig(url, clock, battery=BATTERY | {"setpoint": setpoint}) as site:
        await site.listen("ess/target")
        await site.say("hub/battery", {"power_kw": 0, "soc_pct": 50})
        site.devices.set_battery(4.3216)
        site.devices.set_battery(None)
        assert await site.heard("ess/target") == ["-4322", payload]


batteries = st.builds(
    lambda full, capacity_kwh, max_kw: BatteryState(0, full / 100 * capacity_kwh, capacity_kwh, max_kw),
    st.integers(0, 100),
    st.integers(1, 500),
    st.integers(1, 200),
)


@given(st.floats(-600, 600), st.lists(batteries, max_size=4))
def test_batteries_share_all_that_they_can_within_their_limits(power_kw, states):
    shares = share(power_kw, states)
    able = [state.stored_kwh > 0 if power_kw > 0 else state.stored_kwh < state.capacity_kwh for state in states]
    most_kw = [state.max_kw * can for state, can in zip(states, able, strict=True)]
    assert all(abs(part) <= most and part * power_kw >= 0 for part, most in zip(shares, most_kw, strict=True))
    assert abs(sum(shares)) == approx(min(abs(power_kw), sum(most_kw)))
