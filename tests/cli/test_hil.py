"""Hardware in the loop on simulated time. A second simulator is the real charger."""

from contextlib import suppress
from datetime import time

import pytest

from classcharge.cli.hil.hub import hil_script, rehearsed, scenario_hub
from classcharge.cli.hil.real_load import RealLoad
from classcharge.clock import SimulatedClock
from classcharge.csms.mqtt.broker import embedded_broker
from classcharge.errors import InputError, UnavailableError
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.faults import Fault
from classcharge.simulator.scenario.files import load_scenario
from tests.support.hil import REAL, hil_site, in_the_loop, stand_in
from tests.support.mqtt import on_simulated_time

START = 1_700_000_000
BOTH_VERSIONS = pytest.mark.parametrize("version", ["1.6", "2.0.1"])
REAL_KW = 16 * 3 * 0.23


@pytest.fixture(scope="module")
def broker():
    with embedded_broker() as port:
        yield port


@pytest.fixture
def clock():
    return SimulatedClock(START)


@pytest.mark.parametrize("fed", [True, False], ids=["fed", "left out"])
@BOTH_VERSIONS
@on_simulated_time
async def test_the_meter_shows_the_true_sum_and_the_guard_acts_on_it(clock, broker, monkeypatch, version, fed):
    if not fed:
        monkeypatch.setattr(RealLoad, "update", lambda *_: None)
    async with in_the_loop(clock, broker, hil_site(site={"grid_limit_kw": 70}), version) as it:
        it.hub.devices.set_pv(5)
        it.hub.devices.set_building(15)
        for connector in (it.outlet, *it.hub.connectors):
            connector.plug(Car())
        await clock.sleep(120)
        assert (it.real.grid.cars_kw, it.simulated_kw) == pytest.approx((REAL_KW, 44.16))
        for _ in range(20):
            await clock.sleep(1)
            assert it.readings.grid_kw == pytest.approx(it.true_kw - (0 if fed else REAL_KW), rel=0.01)

        it.hub.devices.set_building(28)
        assert it.true_kw - REAL_KW < 70 < it.true_kw
        await clock.sleep(20)
        if fed:
            assert it.simulated_kw < 44.16 - 8
            assert 65 < it.true_kw <= 70
            assert it.readings.grid_kw == pytest.approx(it.true_kw, rel=0.01)
        else:
            assert it.simulated_kw == pytest.approx(44.16)
            assert it.true_kw > 78


@BOTH_VERSIONS
@on_simulated_time
async def test_the_report_has_its_share_and_it_is_left_at_zero(clock, broker, version):
    site = hil_site({"fallback_current_a": 16, "never_pause": True}, safety={"handover_s": 600})
    async with in_the_loop(clock, broker, site, version, max_current_a=8) as it:
        it.outlet.plug(Car(), "ANY-CARD")
        it.hub.connectors[0].plug(Car(max_current_a=16))
        await clock.sleep(900)
        report = await it.run.finish()
        true_kwh = it.real.live().energy_delivered_kwh
        assert true_kwh == pytest.approx(8 * 0.69 / 4, rel=0.01)
        assert report["real_chargers"] == {
            REAL: {
                **{"ocpp_version": version, "max_current_a": 8, "peak_current_a": 8, "sessions": 1},
                "energy_delivered_kwh": pytest.approx(true_kwh, rel=0.01),
                "energy_booked_kwh": pytest.approx(true_kwh, abs=0.002),
                "assumed_s": pytest.approx(0, abs=6),
                "left_at_zero": True,
            }
        }
        assert report["energy_delivered_kwh"] == pytest.approx(3 * true_kwh, rel=0.01)
        assert report["energy_booked_kwh"] == pytest.approx(report["energy_delivered_kwh"], rel=0.01)
        assert (report["sessions"], report["sessions_booked"], sum(report["chargers"].values())) == (2, 2, 3)
        assert it.real.sessions[0].ended_at is not None
        it.real.inject(Fault(0, "offline", duration_s=5000))
        await clock.sleep(700)
        assert it.outlet.limit_a == 0


@on_simulated_time
async def test_the_battery_covers_a_real_car(clock, broker):
    battery = {"preset": "classcharge", "capacity_kwh": 40, "max_power_kw": 20}
    async with in_the_loop(clock, broker, hil_site(simulated=0, battery=battery), cars=True) as it:
        it.hub.devices.set_pv(1)
        it.outlet.plug(Car())
        await clock.sleep(60)
        assert (it.hub.grid.battery_kw, it.true_kw) == pytest.approx((REAL_KW - 1, 0), abs=0.11)
        assert (await it.run.finish())["cars_turned_away"] == 0


@pytest.mark.parametrize(
    ("personality", "settings", "car_phases", "expected_a"),
    [
        ("standard", {}, 1, (0, 16, 0)),
        ("standard", {"reports_grid_phases": True}, 2, (0, 16, 16)),
        ("kilo-units", {}, 3, (16, 16, 16)),
        ("energy-only", {}, 3, (16, 16, 16)),
        ("zero-power", {}, 3, (16, 16, 16)),
        ("no-meter-values", {}, 1, (16, 16, 16)),
    ],
)
@on_simulated_time
async def test_its_current_is_on_the_sites_phases(clock, broker, personality, settings, car_phases, expected_a):
    site = hil_site({"circuit": "row", "rotation": "L2L3L1", **settings}, circuits=[{"id": "row", "limit_a": 40}])
    async with in_the_loop(clock, broker, site, personality=personality) as it:
        it.outlet.plug(Car(phases=car_phases))
        await clock.sleep(90)
        assert it.hub.grid.current_a("row") == pytest.approx(expected_a, abs=1.05)  # 1 Wh in 5 s on three phases
        assert ("no meter value" in it.run.real.lines()[0]) == (personality == "no-meter-values")


@on_simulated_time
async def test_an_offline_charger_counts_at_its_limit_until_that_ends(clock, broker):
    site = hil_site({"fallback_current_a": 6}, safety={"handover_s": 600})
    async with in_the_loop(clock, broker, site) as it:
        it.outlet.plug(Car(max_current_a=10))
        await clock.sleep(20)
        assert it.hub.grid.cars_kw == pytest.approx(6.9)
        it.real.inject(Fault(0, "offline", duration_s=5000))
        await clock.sleep(5)
        assert it.hub.grid.cars_kw == pytest.approx(it.outlet.offered_a * 0.69)
        assert it.hub.grid.cars_kw > it.real.grid.cars_kw > 0
        await clock.sleep(600)
        assert it.hub.grid.cars_kw == it.real.grid.cars_kw == 0
        real = (await it.run.finish())["real_chargers"][REAL]
        assert (real["left_at_zero"], real["assumed_s"] > 100) == (False, True)


@on_simulated_time
async def test_a_charger_that_ignores_its_cap_shows_in_full_and_is_blamed(clock, broker):
    site = hil_site({"circuit": "row"}, circuits=[{"id": "row", "limit_a": 20}])
    async with in_the_loop(clock, broker, site, personality="ignores-limits", max_current_a=8) as it:
        it.outlet.plug(Car())
        await clock.sleep(120)
        assert it.hub.grid.current_a("row") == (32, 32, 32)
        assert "ABOVE ITS CAP" in it.run.real.lines()[0]
        report = await it.run.finish()
        real = report["real_chargers"][REAL]
        assert (real["peak_current_a"], real["left_at_zero"], report["circuit_overload_s"]) == (32, False, 0)
        assert report["forced_overload_s"] > 100
        assert real["energy_booked_kwh"] == pytest.approx(it.real.live().energy_delivered_kwh, abs=0.002)


@on_simulated_time
async def test_a_charger_that_loses_its_limit_offline_is_not_said_to_be_left_at_zero(clock, broker):
    async with in_the_loop(clock, broker, hil_site({"dialect": {"keeps_limit_offline": False}}, simulated=0)) as it:
        assert not (await it.run.finish())["real_chargers"][REAL]["left_at_zero"]


@on_simulated_time
async def test_an_adopted_charger_is_real_too_and_its_load_follows_an_edit(clock, broker):
    site = hil_site(simulated=0, circuits=[{"id": "row", "limit_a": 40}])
    async with in_the_loop(clock, broker, site) as it:
        settings, grid = {"id": "NEW", "password": "the-password-of-NEW", "max_current_a": 10}, it.hub.grid
        await it.live.commissioning.adopt(settings | {"circuit": "row"})
        async with stand_in(hil_site(settings), clock, it.run.demo.node.gateway.port, "1.6") as new:
            new.connector("NEW").plug(Car())
            await clock.sleep(30)
            assert grid.current_a("row") == (10, 10, 10)
            await it.live.commissioning.change("NEW", {"circuit": None})
            await clock.sleep(30)
            assert (grid.current_a("row"), grid.cars_kw) == ((0, 0, 0), pytest.approx(6.9))
            assert (await it.run.finish())["real_chargers"]["NEW"]["left_at_zero"]


@on_simulated_time
async def test_an_error_too_leaves_it_at_zero(clock, broker):
    with suppress(ZeroDivisionError):
        async with in_the_loop(clock, broker, hil_site(simulated=0)) as it:
            it.outlet.plug(Car())
            await clock.sleep(10)
            assert it.outlet.current_a == 16
            raise ZeroDivisionError
    assert (it.outlet.limit_a, it.real.sessions[0].ended_at is not None) == (0, True)


@on_simulated_time
async def test_nobody_connects_as_a_simulated_charger_and_no_scenario_car_parks_at_the_real_one(clock, broker):
    site = hil_site(simulated=4)
    site = site.model_copy(update={"chargers": [c.model_copy(update={"security_profile": 0}) for c in site.chargers]})
    async with in_the_loop(clock, broker, site, cars=True) as it:
        assert it.hub.live().plugged > 0
        assert (REAL in it.hub.chargers, it.live.registry.connector(REAL, 1).session) == (False, None)
        other = site.model_copy(update={"chargers": site.chargers[1:]})
        impostor = stand_in(other, clock, it.run.demo.node.gateway.port, "1.6")
        with pytest.raises(UnavailableError, match="401"):
            await impostor.start(timeout_s=5)
        await impostor.close()


@on_simulated_time
async def test_a_kept_store_is_apart_from_the_sites_and_a_report_counts_only_its_own_run(clock, broker, tmp_path):
    for _ in range(2):
        async with in_the_loop(clock, broker, hil_site(simulated=0), data_dir=tmp_path) as it:
            it.outlet.plug(Car())
            await clock.sleep(30)
            assert it.outlet.current_a == 16
            assert (await it.run.finish())["sessions_booked"] == 1
            session_id = await it.live.store.last_session_id()
        await clock.sleep(60)
    assert (session_id, [path.name for path in tmp_path.iterdir()]) == (2, ["hil"])


@on_simulated_time
async def test_a_higher_voltage_shows_in_the_power_and_in_no_current(clock, broker):
    site = hil_site({"circuit": "row"}, circuits=[{"id": "row", "limit_a": 16}])
    async with in_the_loop(clock, broker, site, real_site=hil_site(site={"voltage_v": 245})) as it:
        it.outlet.plug(Car())
        await clock.sleep(30)
        assert it.readings.grid_kw + it.hub.grid.pv_kw == pytest.approx(3 * 16 * 0.245, abs=0.002)
        assert (it.hub.grid.current_a("row"), it.hub.grid.overloads) == ((16, 16, 16), [])


def test_the_sun_and_the_cars_are_those_of_the_chosen_time_of_day():
    scenario, site = load_scenario("december-office"), hil_site(simulated=30)

    def script(start):
        return hil_script(site, scenario, now=START, hours=1, start=start, building_kw=10, seed=0)

    now, noon = script(None), script(time(12))  # It is 22:13.
    assert now.pv_kw.at(START) == 0 < noon.pv_kw.at(START)
    assert now.building_kw.at(START) < noon.building_kw.at(START)
    assert len(now.visits) < len(noon.visits)
    assert any(visit.arrives_at < START for visit in noon.visits)


def test_real_chargers_take_the_first_places_of_a_scenarios_hub():
    site = scenario_hub(load_scenario("december-office"), 4, ["BOX", "CP003"], "a password")
    assert [charger.id for charger in site.chargers] == ["BOX", "CP003", "CP001", "CP002"]
    local = rehearsed(site, ["BOX", "CP003"], 8, broker_port=1, http_listen="127.0.0.1:0")
    known = [charger.password.get_secret_value() == "a password" for charger in local.chargers]
    assert (known, [charger.max_current_a for charger in local.chargers]) == (
        [True, True, False, False],
        [8, 8, 32, 32],
    )
    assert all((site.pv, site.battery, site.meter, site.premises.building_reserve_kw))


@pytest.mark.parametrize(
    ("settings", "real", "words"),
    [
        ({}, "CP01", "--real 'CP01': the site has no such enabled charger; did you mean"),
        ({"enabled": False}, REAL, "no such enabled charger"),
        ({"min_current_a": 10}, REAL, "--max-current 8: CP001 has a min_current_a of 10"),
    ],
)
def test_a_charger_that_cannot_be_the_real_one_is_named(settings, real, words):
    with pytest.raises(InputError, match=words):
        rehearsed(hil_site(settings), [real], 8, broker_port=1, http_listen="127.0.0.1:0")
