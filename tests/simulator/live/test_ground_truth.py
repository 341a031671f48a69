import time

import pytest

from classcharge.clock import ScaledClock
from classcharge.controller.policy import PastSession
from classcharge.controller.series import Series
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.faults import FAULT_KINDS, Fault, random_faults
from classcharge.simulator.live.visits import Visit, logged_visits, scenario_visits
from classcharge.simulator.live.world import World
from classcharge.simulator.scenario.files import load_scenario
from tests.support.mock_csms import START, MockCsms, make_site, play
from tests.support.profiles import charging, currents, send_profile

NESTED = {
    "circuits": [{"id": "main", "limit_a": 50, "reserve_a": 10}, {"id": "row", "limit_a": 100, "parent": "main"}],
    "charger": {"circuit": "row", "connectors": 2, "rotation": ["L1L2L3", "L2L3L1"]},
}


def overloads(world):
    report = world.report()
    return report["circuit_overload_s"], report["forced_overload_s"], report["longest_forced_overload_s"]


def test_overload_is_counted_per_phase_up_the_tree():
    async def test(world, csms):
        await charging(world, connector=1, car=Car(phases=1))
        second = await charging(world, connector=2, car=Car(phases=2))
        assert (world.grid.current_a("main"), overloads(world)) == ((42, 42, 42), (0, 0, 0))
        second.unplug()
        await charging(world, connector=2)
        await world.clock.sleep(19)
        await send_profile(world, csms, 8, connector=2)
        await world.clock.sleep(50)
        assert overloads(world) == (20, 0, 0)
        assert [(o.circuit, o.phase, o.peak_a) for o in world.grid.overloads] == [("main", 1, 74)]

    play(test, make_site(**NESTED))


def test_a_car_that_is_still_slowing_down_overloads_a_circuit_that_was_raised_too_soon():
    async def test(world, csms):
        await send_profile(world, csms, 0, id=2, connector=2)
        await charging(world, connector=1, car=Car(reaction_s=9))
        await charging(world, connector=2)
        await send_profile(world, csms, 20, connector=1)
        await send_profile(world, csms, 20, id=2, connector=2)
        await world.clock.sleep(60)
        assert overloads(world) == (9, 0, 0)

    play(test, make_site(**NESTED))


def test_overload_by_a_charger_that_ignores_its_limit_is_told_apart():
    async def test(world, csms):
        await send_profile(world, csms, 0, charger="CP2")
        await charging(world, "CP1", car=Car(reaction_s=5))
        await charging(world, "CP2")
        world.inject(Fault(0, "ignored_profiles", "CP1", duration_s=30))
        await send_profile(world, csms, 20, charger="CP1")
        await send_profile(world, csms, 20, charger="CP2")
        await world.clock.sleep(60)
        assert overloads(world) == (0, 35, 35)
        world.charger("CP1").set_personality("ignores-limits")
        await world.clock.sleep(15)
        await send_profile(world, csms, 25, charger="CP2")
        await world.clock.sleep(7)
        assert overloads(world) == (7, 45, 35)

    play(test, make_site(2, **NESTED))


async def test_a_stalled_process_does_not_let_a_grant_outlive_its_end():
    clock = ScaledClock(START, 1000)
    async with MockCsms(clock).listening() as csms, World(make_site(**NESTED), clock, csms.url) as world:
        await send_profile(world, csms, 0, id=2, connector=2, timeout_s=60_000)
        cars = [await charging(world, connector=number, car=Car(need_kwh=1e6, reaction_s=5)) for number in (1, 2)]
        await world.until(lambda: all(connector.session for connector in cars), 60_000)
        now = clock.now()
        await send_profile(world, csms, {0: 32, 200: 0}, start=now, timeout_s=60_000)
        time.sleep(0.3)  # noqa: ASYNC251
        await send_profile(world, csms, 32, id=2, connector=2, timeout_s=60_000)
        await world.until(lambda: cars[1].current_a, 60_000)
        assert overloads(world) == (0, 0, 0)


def test_import_is_integrated_exactly_and_priced_by_step():
    async def test(world, csms):
        await world.clock.sleep_until(START + 1000)
        report = world.report(lambda at: 0.1 if at < START + 300 else 0.3, lambda at: 0.05)
        assert report["energy_imported_kwh"] == pytest.approx((120 * 200 + 60 * 200) / 3600)
        assert report["energy_exported_kwh"] == pytest.approx(36 * 100 / 3600)
        assert report["cost"] == pytest.approx((0.1 * (120 * 200) + 0.3 * 60 * 200) / 3600 - 0.05)
        assert (report["grid_peak_kw"], report["grid_step_peak_kw"]) == pytest.approx((120, 80))
        assert (report["grid_over_limit_s"], report["grid_longest_over_limit_s"]) == (200, 200)

    building = Series.of([(START + 100, START + 300, 120), (START + 300, START + 500, 60)])
    play(test, building_kw=building, pv_kw=Series.of([(START + 800, START + 900, 36)]))


def test_a_car_starts_late_tapers_and_takes_exactly_its_need():
    async def test(world, csms):
        connector = await charging(world, car=Car(need_kwh=2, taper_kwh=1, max_current_a=16, start_delay_s=20))
        assert world.live().wanted_kw == pytest.approx(11.04)
        assert await currents(world, connector, 18, 19, 400, 700, 1000, 1300) == [0, 16, 9.6, 5.6, 3.2, 0]
        assert (world.live().wanted_kw, world.live().energy_delivered_kwh) == (0, pytest.approx(2))

    play(test, strict=False)


@pytest.mark.parametrize(
    ("car", "pause_s", "current_a"),
    [(Car(sleeps_after_s=100), 99, 7), (Car(sleeps_after_s=100), 101, 0), (Car(min_current_a=8), 5, 0)],
)
def test_some_cars_do_not_resume(car, pause_s, current_a):
    async def test(world, csms):
        connector = await charging(world, car=car)
        await send_profile(world, csms, {0: 0, pause_s: 7}, start=world.clock.now())
        assert await currents(world, connector, 200) == [current_a]

    play(test)


def test_logged_cars_take_what_they_took_and_declare_what_was_declared():
    stay = {"arrived_at": START + 10, "left_at": START + 3610}
    log = [
        PastSession(**stay, energy_kwh=4, connector="CP2", requested_kwh=9),
        PastSession(**stay, energy_kwh=20, max_kw=6.9),
        PastSession(**stay, energy_kwh=1),
    ]
    declared = []

    async def test(world, csms):
        await world.clock.sleep(4000)
        sessions = {s.charger_id: (s.energy_kwh, s.ended_at) for s in world.sessions}
        assert sessions == {"CP1": (pytest.approx(6.9), START + 3610), "CP2": (pytest.approx(4), START + 3610)}
        assert (declared, world.report()["cars_turned_away"]) == ([("CP2", 1, 9)], 1)

    def on_declare(charger_id, connector_id, visit):
        declared.append((charger_id, connector_id, visit.declared_kwh))

    play(test, make_site(2), None, False, visits=logged_visits(log, declare=True), on_declare=on_declare)


def test_a_driver_of_the_paper_leaves_sooner_the_faster_the_car_fills():
    scenario = load_scenario("december-office")
    drawn = next(v for v in scenario_visits(scenario, START, 1) if v.car.need_kwh > 30 and 1 < v.patience.total < 2)

    def stay_s(limit_a):
        async def test(world, csms):
            await send_profile(world, csms, limit_a)
            await world.until(lambda: world.sessions and world.sessions[0].ended_at, 86400)
            return world.sessions[0].ended_at - world.sessions[0].started_at

        return play(test, strict=False, visits=[Visit(START + 5, drawn.car, patience=drawn.patience)])

    hazard = scenario.hazards()[scenario.classes.of(drawn.car.need_kwh)]
    assert stay_s(32) < stay_s(0) == pytest.approx(drawn.patience.total / hazard * scenario.step_s, abs=1)


def test_no_energy_is_lost_under_every_fault_and_a_seed_repeats_its_run():
    site, end = make_site(6, charger={"connectors": 2}), START + 3 * 3600
    scenario = load_scenario("december-city").scaled(12)
    visits = [visit for visit in scenario_visits(scenario, START - 8 * 3600, 3) if visit.arrives_at > START]
    faults = random_faults(site, START, end, seed=3, per_hour=30)
    assert {fault.kind for fault in random_faults(site, START, START + 86400, seed=3)} <= set(FAULT_KINDS)
    assert len({fault.kind for fault in faults}) >= 10

    async def test(world, csms):
        await world.clock.sleep_until(end)
        assert await world.finish(4000)
        report = world.report()
        assert report["chargers"] == {"1.6": 3, "2.0.1": 3}
        assert report["energy_delivered_kwh"] == pytest.approx(sum(s.energy_kwh for s in world.sessions))
        assert report["energy_delivered_kwh"] == pytest.approx(csms.booked_kwh(), rel=1e-4)
        assert report["energy_delivered_kwh"] > 30
        return report

    first, second = (play(test, site, None, False, visits=visits, faults=faults, mixed_cars=True) for _ in range(2))
    for key in "chargers", "violations":
        assert first.pop(key) == second.pop(key)
    assert first == pytest.approx(second)


def test_a_schedule_has_only_the_kinds_that_are_asked_for():
    faults = random_faults(make_site(20), START, START + 86400, seed=1, kinds=["reboot", "pv_loss"])
    assert {(fault.kind, fault.charger is None) for fault in faults} == {("reboot", False), ("pv_loss", True)}
    assert all(START <= fault.at < START + 86400 for fault in faults)
