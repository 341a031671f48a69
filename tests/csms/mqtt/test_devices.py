import asyncio
import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from classcharge.config import Site
from classcharge.controller.readings import Readings
from classcharge.csms.devices.mqtt.devices import mqtt_devices
from classcharge.csms.devices.protocols import BatteryState
from classcharge.csms.devices.site_devices import share
from tests.support.docs import example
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
    assert mqtt_devices(site, None, clock).readings() == Readings(grid_kw=None, pv_kw=0, battery_kw=0, stale=())


def test_without_a_bus_devices_are_unknown(clock):
    site = Site.model_validate({"site": PREMISES, "meter": NATIVE, "battery": BATTERY | {"name": "cellar"}})
    assert mqtt_devices(site, None, clock).readings() == Readings(battery_kw=None, stale=("meter", "cellar"))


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
            await site.start()
            await site.until(lambda: site.bus.received == 2)
    assert (site.devices.readings().grid_kw, site.limits) == (None, expected)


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

        async def listen():
            while True:
                await site.devices.next_meter_reading()
                seen.append((clock.now(), site.devices.readings().grid_kw))

        listening = asyncio.create_task(listen())
        await site.say("hub/pv", {"power_kw": 1})
        await site.say("hub/meter", {"power_kw": 120})
        await clock.sleep(1)
        listening.cancel()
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
        for payload in [{"limit_kw": 40, "duration_s": 900}, *bad, "4.2", {"limit_kw": 0}, {"limit_kw": None}]:
            await site.say("hub/limit/set", payload)
    assert site.limits == [(40, 900), (4.2, None), (0, None), (None, None)]


@on_simulated_time
async def test_setpoints_have_a_deadband_and_a_refresh_and_are_released(url, clock):
    async with rig(url, clock, battery=BATTERY) as site:
        await site.listen("hub/battery/set")
        await site.say("hub/battery", {"power_kw": 0, "soc_pct": 50})
        for power_kw in [5, 5.05, 50, 0.05, 0]:
            site.set_battery(power_kw)
        assert await setpoints(site) == [5, 20, 0.05, 0]
        for _ in range(21):
            await clock.sleep(1)
            site.set_battery(0)
        await site.release()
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
        site.set_battery(16)
        await clock.sleep(30)
        await site.say("second", {"power_kw": 4, "soc_pct": 25})
        site.set_battery(16)
        site.set_battery(16)
        sent = [await setpoints(site, f"{topic}/set") for topic in ("hub/battery", "second", "third")]
    assert sent == [[12, None], [4, 16], []]


@on_simulated_time
async def test_a_node_that_never_steered_releases_nothing(url, clock):
    async with rig(url, clock, battery=BATTERY) as site:
        await site.listen("hub/battery/set")
        await site.release()
        assert await setpoints(site) == []


@pytest.mark.parametrize(("release", "payload"), [(None, "0"), ("auto", "auto")])
@on_simulated_time
async def test_a_setpoint_in_the_devices_own_unit_and_sign(url, clock, release, payload):
    setpoint = {"topic": "ess/target", "scale": 0.001, "sign": -1, "release": release}
    async with rig(url, clock, battery=BATTERY | {"setpoint": setpoint}) as site:
        await site.listen("ess/target")
        await site.say("hub/battery", {"power_kw": 0, "soc_pct": 50})
        site.set_battery(4.3216)
        site.set_battery(None)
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


@on_simulated_time
async def test_zigbee2mqtt_as_the_manual_shows_it(url, clock):
    async with rig(url, clock, **tomllib.loads(example("devices.md", "toml", 2))) as site:
        await site.say("zigbee2mqtt/bridge/state", {"state": "online"})
        await site.say("zigbee2mqtt/balcony/availability", {"state": "online"})
        assert (await site.say("zigbee2mqtt/balcony", {"power": 500, "state": "ON", "linkquality": 87})).pv_kw == 0.5
        assert (await site.say("zigbee2mqtt/balcony/availability", {"state": "offline"})).pv_kw is None
        cause = """It is offline: zigbee2mqtt/balcony/availability has '{"state": "offline"}'"""
        assert site.devices.problems() == [("pv", cause)]


@on_simulated_time
async def test_unknown_availability_is_reported_even_of_pv_that_may_sleep(url, clock, caplog):
    pv = NATIVE | {"peak_kw": 10, "sleeps": True, "online_topics": "link", "online_payloads": "2"}
    async with rig(url, clock, pv=pv) as site:
        for _ in range(2):
            await site.say("link", "alert")
            assert (await site.say("hub/pv", {"power_kw": 4})).pv_kw is None
        cause = "link has 'alert', which is not known. If that means online, add it to online_payloads"
        assert (site.devices.problems(), caplog.messages) == ([("pv", cause)], [f"cannot read pv: {cause}"])
        await site.say("link", "0")
        assert site.devices.problems() == []
        await site.say("link", "2")
        assert (await site.say("hub/pv", {"power_kw": 4})).pv_kw == 4


@pytest.mark.parametrize(
    ("path", "payload", "cause"),
    [
        ("", "1,500", "roof has '1,500', with no plain number. Check its path and scale"),
        ("", "1.5 kW", "roof has '1.5 kW', with no plain number"),
        ("", '{"value": 1500}', """roof has '{"value": 1500}', with no plain number"""),
        ("", b"\x1b[2J\n", r"roof has '\x1b[2J\n', with"),
        ("", " " * 70_000, "roof has more than 64 KiB"),
        ("", "unavailable", "roof has no value for power_kw"),
        ("", "4e6", "Its power_kw reads 4000, which cannot be"),
        ("power", "1500", "roof has '1500', with no plain number at power"),
        ("power", '{"power": true}', "with no plain number at power"),
        ("power", '{"Power": 1500}', """roof has '{"Power": 1500}', without power. Check its path"""),
    ],
    ids=lambda value: repr(value)[:20],
)
@on_simulated_time
async def test_why_a_reading_is_unknown_is_said(url, clock, path, payload, cause):
    async with rig(url, clock, pv={"peak_kw": 10, "power_kw": {"topic": "roof", "path": path, "scale": 0.001}}) as site:
        assert site.devices.problems() == [("pv", "Nothing has come on roof for 25 s")]
        assert (await site.say("roof", payload)).pv_kw is None
        assert cause in dict(site.devices.problems())["pv"]
        assert (await site.say("roof", {path: "1500 W"} if path else "1500 W")).pv_kw == 1.5
        assert site.devices.problems() == []


@on_simulated_time
async def test_a_value_that_is_only_retained_is_named(tmp_path, clock):
    with Mosquitto(tmp_path) as broker:
        async with rig(broker.url, clock, start=False, meter=NATIVE) as site:
            site.hardware.publish("hub/meter", '{"power_kw": 5}', retain=True)
            await site.listen("answered/after/that")
            await site.start()
            await site.until(lambda: site.bus.received)
    assert "hub/meter has only a retained value" in dict(site.devices.problems())["meter"]


@on_simulated_time
async def test_an_optional_phase_may_have_no_value_but_not_one_that_cannot_be_read(url, clock):
    async with rig(url, clock, meter={"power_kw": [{"topic": "l1"}, {"topic": "l2", "optional": True}]}) as site:
        await site.say("l1", "3")
        assert (await site.say("l2", "unknown")).grid_kw == 3
        assert (await site.say("l2", "7,5")).grid_kw is None


@on_simulated_time
async def test_pv_that_may_sleep_is_still_reported_when_it_is_misread(url, clock):
    async with rig(url, clock, pv=NATIVE | {"peak_kw": 10, "sleeps": True}) as site:
        for power, stale in [(None, ()), ("4,2", ("pv",)), (4200, ("pv",)), ("unavailable", ())]:
            assert (await site.say("hub/pv", {"power_kw": power})).stale == stale


@on_simulated_time
async def test_a_battery_is_left_to_another_program_that_writes_its_setpoint(url, clock):
    async def steer():
        await site.say("hub/battery", {"power_kw": 0, "soc_pct": 50})
        received, sent = site.bus.received, site.devices.commands_sent
        site.set_battery(5)
        await site.until(lambda: site.bus.received - received == site.devices.commands_sent - sent)
        return site.devices.steered[0].sent_kw

    setpoint = {"topic": "ess/set", "read_back_topic": "ess/set", "scale": 0.001, "release": "auto"}
    async with rig(url, clock, battery=BATTERY | {"setpoint": setpoint}) as site:
        for _ in range(3):
            assert (await steer(), site.devices.conflicts()) == (5, [])
            await site.say("ess/set", "-2000")
            await clock.sleep(10)
        conflict = [("battery", "Another controller changes its setpoint: ess/set had '-2000'. Stop that one")]
        assert (await steer(), site.devices.conflicts()) == (None, conflict)
        assert site.devices.readings().battery_max_kw == 0
        await clock.sleep(300)
        assert (await steer(), site.devices.conflicts()) == (5, conflict)
        await clock.sleep(600)
        assert (await steer(), site.devices.conflicts()) == (5, [])
