"""Each preset, with payloads shaped like the vendor's, through a real broker."""

import json

import pytest
from pytest import approx

from classcharge.config.devices import presets
from classcharge.config.energy import Battery, Meter, Pv
from tests.support.mqtt import on_simulated_time, rig

BATTERY = {"capacity_kwh": 40, "max_power_kw": 20}
VICTRON = {"preset": "victron", "topic": "c0619ab12345"}
SYSTEM = "N/c0619ab12345/system/0"
HEARTBEAT = "N/c0619ab12345/heartbeat"
KEEP_ALIVE = "R/c0619ab12345/keepalive"
OVERRIDE = "W/c0619ab12345/hub4/0/Overrides/Setpoint"
READ_BACK = "N/c0619ab12345/hub4/0/Overrides/Setpoint"
QUIET = '{"keepalive-options":["suppress-republish"]}'


async def victron_says(site, values):
    for path, value in values.items():
        readings = await site.say(f"{SYSTEM}/{path}", {"value": value})
    return readings


@pytest.mark.parametrize(
    ("preset", "kind"), [(name, kind) for name, kinds in presets().items() for kind in kinds if kind != "all"]
)
def test_every_preset_says_where_power_is_read(preset, kind):
    model, ratings = {"meter": (Meter, {}), "pv": (Pv, {"peak_kw": 1}), "battery": (Battery, BATTERY)}[kind]
    assert model(preset=preset, **ratings).resolved().power_kw


@on_simulated_time
async def test_the_native_format(url, clock):
    native = {"preset": "classcharge"}
    meters = [native, native | {"circuit": "north"}]
    async with rig(url, clock, meter=meters, pv=native | {"peak_kw": 30}, battery=native | BATTERY) as site:
        await site.say("hub/meter", {"power_kw": 41.5, "current_a": [60, 61, 59.5]})
        await site.say("hub/meter/north", {"current_a": [16, 0, 8]})
        await site.say("hub/pv", {"power_kw": 12})
        readings = await site.say("hub/battery", {"power_kw": -5, "soc_pct": 25})
    assert (readings.grid_kw, readings.grid_a, readings.circuit_a) == (41.5, (60, 61, 59.5), {"north": (16, 0, 8)})
    assert (readings.pv_kw, readings.battery_kw, readings.steered_kw) == (12, -5, -5)
    assert (readings.battery_kwh, readings.battery_capacity_kwh, readings.battery_max_kw) == (10, 40, 20)
    assert readings.stale == ()


@on_simulated_time
async def test_victron_sums_phases_and_counts_charging_as_negative(url, clock):
    async with rig(url, clock, meter=VICTRON, pv=VICTRON | {"peak_kw": 10}, battery=VICTRON | BATTERY) as site:
        await victron_says(site, {"Ac/Grid/L1/Power": 1200.5, "Ac/Grid/L2/Power": -300, "Ac/Grid/L3/Power": 99.5})
        await victron_says(site, {"Ac/Grid/L1/Current": 5.2, "Ac/Grid/L2/Current": -1.3, "Ac/Grid/L3/Current": 0.4})
        await victron_says(site, {"Ac/PvOnGrid/L1/Power": 936, "Ac/PvOnOutput/L1/Power": None, "Dc/Pv/Power": 2064})
        readings = await victron_says(site, {"Dc/Battery/Power": 1500, "Dc/Battery/Soc": 75.0})
    assert (readings.grid_kw, readings.pv_kw, readings.battery_kw, readings.battery_kwh) == approx((1, 3, -1.5, 30))
    assert readings.grid_a == (5.2, -1.3, 0.4)


@on_simulated_time
async def test_a_victron_phase_may_be_absent_but_may_not_vanish(url, clock):
    async with rig(url, clock, meter=VICTRON) as site:
        readings = await victron_says(site, {"Ac/Grid/L1/Power": 2000, "Ac/Grid/L2/Power": None})
        assert (readings.grid_kw, readings.grid_a, readings.stale) == (2, None, ())
        assert (await victron_says(site, {"Ac/Grid/L2/Power": 1000})).grid_kw == 3
        assert (await victron_says(site, {"Ac/Grid/L2/Power": None})).grid_kw is None


@on_simulated_time
async def test_a_steady_victron_value_lives_by_an_unbroken_heartbeat(url, clock):
    async with rig(url, clock, meter=VICTRON) as site:
        await victron_says(site, {"Ac/Grid/L1/Power": 2000})
        for _ in range(20):
            await clock.sleep(3)
            assert (await site.say(HEARTBEAT, {"value": clock.now()})).grid_kw == 2
        await clock.sleep(11)
        assert (await site.say(HEARTBEAT, {"value": clock.now()})).grid_kw is None


@on_simulated_time
async def test_victron_is_asked_for_everything_only_while_readings_are_missing(url, clock):
    async with rig(url, clock, start=False, meter=VICTRON) as site:
        await site.listen(KEEP_ALIVE)
        await site.start()
        await clock.sleep(25)
        assert await site.heard(KEEP_ALIVE) == [""]
        await victron_says(site, {"Ac/Grid/L1/Power": 230} | {f"Ac/Grid/L{n}/Current": 1 for n in (1, 2, 3)})
        await clock.sleep(6)
        assert await site.heard(KEEP_ALIVE) == [QUIET]
        await clock.sleep(30)
        assert await site.heard(KEEP_ALIVE) == [""]


@on_simulated_time
async def test_victron_pv_that_vanishes_at_night_is_unknown_but_raises_no_alarm(url, clock):
    async with rig(url, clock, pv=VICTRON | {"peak_kw": 10}) as site:
        await victron_says(site, {"Ac/PvOnGrid/L1/Power": 12})
        readings = await site.say(f"{SYSTEM}/Ac/PvOnGrid/L1/Power", b"")
        assert (readings.pv_kw, readings.stale) == (None, ())
        await clock.sleep(11)
        assert site.devices.readings().stale == ("pv",)


@on_simulated_time
async def test_victron_gets_a_grid_setpoint_that_is_never_above_the_grid_limit(url, clock):
    async with rig(url, clock, battery=VICTRON | BATTERY) as site:
        await site.listen(OVERRIDE)
        await victron_says(site, {"Ac/Grid/L1/Power": 90_000, "Dc/Battery/Power": -2000, "Dc/Battery/Soc": 50})
        site.set_battery(12)
        site.set_battery(-20)
        await site.release()
        sent = [json.loads(payload) for payload in await site.heard(OVERRIDE)]
    assert sent == [{"value": 80_000}, {"value": 100_000}, {"value": None}]


@on_simulated_time
async def test_opendtu_is_believed_only_while_its_inverters_answer(url, clock):
    async with rig(url, clock, pv={"preset": "opendtu", "peak_kw": 2}) as site:
        await site.say("solar/dtu/status", "online")
        assert (await site.say("solar/ac/power", "1312.4")).pv_kw == approx(1.3124)
        assert (await site.say("solar/ac/is_valid", "0")).pv_kw is None
        assert (await site.say("solar/ac/power", "1312.4")).pv_kw is None
        await site.say("solar/ac/is_valid", "1")
        assert (await site.say("solar/ac/power", "800.0")).pv_kw == approx(0.8)
        assert (await site.say("solar/dtu/status", "offline")).pv_kw is None


@on_simulated_time
async def test_evcc_is_read_but_its_battery_is_not_counted_on(url, clock):
    evcc = {"preset": "evcc"}
    async with rig(url, clock, meter=evcc, pv=evcc | {"peak_kw": 10}, battery=evcc | BATTERY) as site:
        await site.say("evcc/site/grid/power", "-1520.5")
        await site.say("evcc/site/pvPower", "6400")
        await site.say("evcc/site/battery/power", "750")
        await clock.sleep(61)
        readings = site.devices.readings()
        assert (readings.grid_kw, readings.pv_kw, readings.battery_kw) == approx((-1.5205, 6.4, 0.75))
        assert (readings.battery_max_kw, readings.grid_at, readings.stale) == (0, clock.now() - 61, ())
        assert (await site.say("evcc/site/pvPower", "")).pv_kw is None
        assert (await site.say("evcc/status", "offline")).stale == ("meter", "pv", "battery")


@pytest.mark.parametrize("sign", [1, -1])
@on_simulated_time
async def test_shelly_currents_take_their_direction_from_the_power(url, clock, sign):
    status = {"id": 0, "n_current": None, "total_current": 16.9, "total_act_power": 2484.8, "errors": []}
    for phase, current, power in [("a", 4.029, 951.2), ("b", 3.03, -715.4), ("c", 9.8, 2249.0)]:
        status |= {f"{phase}_current": current, f"{phase}_act_power": power, f"{phase}_voltage": 236.1}
    async with rig(url, clock, meter={"preset": "shelly-pro-3em", "topic": "shellypro3em-a0dd", "sign": sign}) as site:
        readings = await site.say("shellypro3em-a0dd/status/em:0", status)
        assert readings.grid_kw == approx(sign * 2.4848)
        assert readings.grid_a == (sign * 4.029, sign * -3.03, sign * 9.8)
        assert (await site.say("shellypro3em-a0dd/online", "false")).grid_kw is None


@pytest.mark.parametrize(
    ("energy", "grid_kw", "grid_a"),
    [
        ({"Total": 3.185, "Power": 1450, "Voltage": 231, "Current": 6.3}, 1.45, None),
        ({"Power": [700, -230, 460], "Voltage": [230, 231, 229], "Current": [3.1, 1.0, 2.0]}, 0.93, (3.1, -1, 2)),
        ({"Power": [700, None, 460]}, None, None),
    ],
)
@on_simulated_time
async def test_tasmota_with_one_channel_or_three(url, clock, energy, grid_kw, grid_a):
    async with rig(url, clock, meter={"preset": "tasmota", "topic": "tasmota_5C1A"}) as site:
        await site.say("tele/tasmota_5C1A/LWT", "Online")
        readings = await site.say("tele/tasmota_5C1A/SENSOR", {"Time": "2024-03-01T10:00:00", "ENERGY": energy})
    assert (readings.grid_kw, readings.grid_a) == (approx(grid_kw), grid_a)


@on_simulated_time
async def test_a_tasmota_script_overrides_the_preset_and_sends_one_field_at_a_time(url, clock):
    power = {"topic": "tele/{topic}/SENSOR", "path": "SML.Power_curr", "scale": 0.001}
    async with rig(url, clock, meter={"preset": "tasmota", "topic": "sml", "power_kw": power}) as site:
        await site.say("tele/sml/SENSOR", {"Time": "2024-03-01T10:00:00", "SML": {"Power_curr": 2500}})
        assert (await site.say("tele/sml/SENSOR", {"SML": {"Total_in": 1234.5}})).grid_kw == 2.5
        await clock.sleep(26)
        assert (await site.say("tele/sml/SENSOR", {"SML": {"Total_in": 1234.6}})).grid_kw is None


@on_simulated_time
async def test_evcc_before_its_topics_were_renamed(url, clock):
    async with rig(url, clock, meter={"preset": "evcc"}, battery={"preset": "evcc"} | BATTERY) as site:
        await site.say("evcc/site/gridPower", "434.75")
        readings = await site.say("evcc/site/batteryPower", "-443.71")
        assert (readings.grid_kw, readings.battery_kw, readings.stale) == (approx(0.43475), approx(-0.44371), ())
        assert (await site.say("evcc/site/battery/power", "750")).battery_kw == 0.75


def test_a_victron_is_known_to_be_slow_unless_its_owner_knows_better():
    assert Battery(**VICTRON, **BATTERY).resolved().ramp_kw_per_s == 0.4
    assert Battery(**VICTRON, **BATTERY, ramp_kw_per_s=1.2).resolved().ramp_kw_per_s == 1.2


@pytest.mark.parametrize(
    ("setting", "bad", "good", "advice"),
    [
        ("DynamicEss/Mode", 1, 0, "Dynamic ESS is on, and overwrites the setpoint. Switch it off"),
        ("DynamicEss/Mode", 4, 0, "Dynamic ESS is on"),
        ("CGwacs/Hub4Mode", 3, 1, "External control"),
        ("CGwacs/BatteryLife/State", 9, 10, "Keep batteries charged"),
    ],
)
@on_simulated_time
async def test_a_victron_that_steers_itself_is_only_read_until_that_ends(url, clock, setting, bad, good, advice):
    topic = f"N/c0619ab12345/settings/0/Settings/{setting}"
    async with rig(url, clock, battery=VICTRON | BATTERY) as site:
        await site.listen(OVERRIDE)
        await victron_says(site, {"Ac/Grid/L1/Power": 9000, "Dc/Battery/Power": -2000, "Dc/Battery/Soc": 50})
        site.set_battery(5)
        readings = await site.say(topic, {"value": bad, "min": 0, "max": 12})
        assert (readings.battery_kw, readings.steered_kw, readings.battery_max_kw, readings.stale) == (2, 0, 0, ())
        ((name, cause),) = site.devices.conflicts()
        assert (name, advice in cause) == ("battery", True)
        for watts in (0, -96_000, 100):
            await site.say(READ_BACK, {"value": watts})
            site.set_battery(8)
        assert await site.heard(OVERRIDE) == ['{"value":6000}', '{"value":null}']

        assert (await site.say(topic, {"value": good})).battery_max_kw == 20
        site.set_battery(8)
        assert (await site.heard(OVERRIDE), site.devices.conflicts()) == (['{"value":3000}'], [])


@on_simulated_time
async def test_a_victron_override_that_shows_late_rounded_or_again_is_still_ours(url, clock):
    async with rig(url, clock, battery=VICTRON | BATTERY) as site:
        await site.say(READ_BACK, {"value": 1234})  # left by an earlier process
        for watts in range(1000, 9000, 1000):
            await victron_says(site, {"Ac/Grid/L1/Power": watts, "Dc/Battery/Power": 0, "Dc/Battery/Soc": 50})
            site.set_battery(0)
            await clock.sleep(2)
            site.set_battery(0.5)
            for shown in (watts + 0.4, watts - 500, watts - 500):
                await site.say(READ_BACK, {"value": shown})
        assert (site.devices.conflicts(), site.devices.readings().battery_max_kw) == ([], 20)
