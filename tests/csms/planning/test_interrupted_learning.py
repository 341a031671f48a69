"""What a policy has learned before a restart, a takeover, a reload or an adoption, it knows after it."""

import asyncio
import re
import threading
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from classcharge.controller.forecasts import stays
from classcharge.controller.model.demand import Classes
from classcharge.controller.policies.adaptive.policy import Adaptive
from classcharge.controller.policy import Car
from classcharge.csms.ocpp.times import format_time
from classcharge.csms.store.changes import Append, SaveSession
from tests.support.interruptions import METER, InterruptedHub, minute, same_however_interrupted
from tests.support.stores import a_session

WEEK = 7 * 1440
ADAPTIVE = {"control": {"policy": "adaptive"}}
CHEAP_AT_NOON = {"price_per_kwh": 0.5, "periods": [{"start": "12:00", "end": "16:00", "price_per_kwh": 0.05}]}


async def start_after(hub, arrivals, **sections):
    """With a stored past of cars that came in those minutes, stayed nine hours, and were full with 20 kWh."""
    await hub.start()
    usual = {"charger_id": "CP001", "token": "TAG", "energy_kwh": 20, "stopped": True, "full": True}
    sessions = (
        a_session(n, started_at=minute(m), ended_at=minute(m + 540), **usual) for n, m in enumerate(arrivals, 1)
    )
    await hub.live.store.commit(*map(SaveSession, sessions))
    await hub.start(**sections)
    await hub.clock.sleep(1)


def stays_of(hub):
    policy = hub.live.planner.policy
    return policy._stays if isinstance(policy, Adaptive) else policy._demand.stays


def known(hub):
    """What the policy expects of a car, and of the cars to come."""
    now, learned = hub.clock.now(), stays_of(hub)
    outcomes = learned.outcomes(Car(id="a", arrived_at=now, max_kw=11, driver="TAG"), now)
    arrivals = learned.arrivals(minute(-60), minute(60))
    return [*outcomes.stay_s, *outcomes.need_kwh, *outcomes.chance, arrivals.count, learned.arrived_since(0)]


@pytest.mark.parametrize("at", [9, 11, 17], ids=["while a car waits", "just after it has left", "later"])
def test_the_service_correction_and_the_mean_price_go_on(tmp_path, at):
    async def story(hub):
        await start_after(hub, range(-28 * 1440, 0, 1440), **ADAPTIVE, tariff=CHEAP_AT_NOON)
        before = hub.live.planner.policy._service.value
        await hub.plug_in()
        for number in range(1, 22):
            await hub.until(number + 0.3)
            if number == 11:
                await hub.box.end(100)
            if number == at:
                await hub.interrupt()
        policy = hub.live.planner.policy
        return [policy._service.value / before, policy._mean_price.per_kwh, policy._mean_price.covered_s, *known(hub)]

    # A car whose charger is not back for the first plan after a restart is not held back in that step.
    assert same_however_interrupted(tmp_path, story, rel=0.03 if at == 9 else 1e-9)[0] > 1.1


@pytest.mark.parametrize("policy", ["adaptive", "nominal"])
def test_stays_and_arrivals_go_on_with_the_needs_that_were_estimated(tmp_path, policy):
    async def story(hub):
        await start_after(hub, range(-30 * WEEK, 0, WEEK), control={"policy": policy})
        wh = 0
        for number, more_wh in ((1, 300), (6, 900), (11, 100), (16, 500)):
            await hub.until(number)
            await hub.plug_in(wh)
            await hub.until(number + 3)
            await hub.box.end(wh := wh + more_wh)
        await hub.interrupt()
        await hub.until(21)
        return known(hub)

    assert same_however_interrupted(tmp_path, story)[-1] == 25 + 4


def test_the_papers_policies_expect_the_same_departures(tmp_path):
    async def story(hub):
        await start_after(hub, [-WEEK], control={"policy": "nominal"})
        await hub.plug_in()
        await hub.until(3)
        await hub.box.end(500)
        await hub.until(6)
        await hub.interrupt()
        demand = hub.live.planner.policy._demand
        return demand.expected(minute(7), 24, Classes(5, 11, 3600)).departure_probability[:, 0].tolist()

    assert any(same_however_interrupted(tmp_path, story))


def test_the_buildings_usual_load_goes_on(tmp_path):
    async def story(hub):
        await hub.start()
        flows = dict.fromkeys(("grid_kw", "pv_kw", "battery_kw", "cars_kw", "battery_kwh", "limit_kw"), 0)
        flows |= {"price_per_kwh": 0, "export_price_per_kwh": 0}
        past = (Append("site", "quarters", minute(-15 * n), flows | {"building_kw": n % 50}) for n in range(1, 1200))
        await hub.live.store.commit(*past)
        hub.building_kw = 30
        await hub.start(**METER, **ADAPTIVE)
        for number in (7.5, 15.5):
            await hub.until(number - 3)
            hub.building_kw -= 10
            await hub.until(number)
            await hub.interrupt()
        await hub.until(21)
        building = hub.live.planner.policy._building
        assert sum(measured.all() for measured, _ in building._days.values()) >= 7
        return building.forecast_kw(minute(21), 10, minute(1440 + 15 * np.arange(96))).tolist()

    assert any(same_however_interrupted(tmp_path, story))


@pytest.mark.parametrize(("more_wh", "full"), [(0, True), (400, False)])
def test_a_car_that_was_full_is_not_taken_to_have_left_unfinished(tmp_path, more_wh, full):
    async def story(hub):
        await hub.plug_in()
        await hub.until(2)
        await hub.box.sample(500)
        await hub.box.say("SuspendedEV")
        await hub.until(8.5)
        await hub.interrupt()
        if more_wh:
            await hub.box.say("Charging")
            await hub.until(11)
        await hub.box.end(500 + more_wh)
        return (await hub.session()).full

    assert same_however_interrupted(tmp_path, story) == full


def test_a_session_whose_start_comes_after_its_stop_is_learned_once(tmp_path):
    async def story(hub):
        await hub.start(**ADAPTIVE)
        box = await hub.connect("2.0.1")
        await hub.until(4)
        box.transaction, box.sequence = "T", 1
        await box.end(500)
        await box.begin(name="T", at=minute(1))
        await hub.until(6)
        await hub.interrupt()
        return stays_of(hub).arrived_since(0)

    assert same_however_interrupted(tmp_path, story) == 1


@pytest.mark.parametrize("every", [WEEK, 3 * WEEK], ids=["weekly", "with idle weeks between"])
def test_as_many_weeks_are_learned_from_as_the_manual_says(tmp_path, every):
    async def story(hub):
        await start_after(hub, range(-40 * every, 0, every), **ADAPTIVE)
        return stays_of(hub).arrived_since(0)

    manual = (Path(__file__).parents[3] / "docs" / "policies.md").read_text()
    learned = InterruptedHub(tmp_path, None).play(story)
    assert learned == int(re.search(r"(\d+) weeks", manual[manual.index("## What it remembers") :])[1])
    assert learned == stays.KEPT_WEEKS


def test_a_reload_applies_new_settings_and_another_policy_leaves_the_correction_alone(tmp_path):
    async def story(hub):
        await start_after(hub, range(-28 * 1440, 0, 1440), **ADAPTIVE, tariff=CHEAP_AT_NOON)
        await hub.plug_in()
        await hub.until(11)
        await hub.box.end(100)
        await hub.until(16)
        first = hub.live.planner.policy
        values, knowledge = [first._service.value], stays_of(hub).arrived_since(0)
        for control in ({"service_pct": 99.93}, {"policy": "fifs"}, {}):
            hub.reload(control={"policy": "adaptive"} | control, tariff=CHEAP_AT_NOON)
            await hub.clock.sleep(5)
            assert hub.live.planner.planned_by == control.get("policy", "adaptive")
            if "policy" not in control:
                values.append(hub.live.planner.policy._service.value)
                assert (hub.live.planner.policy is first) == bool(control)
        assert stays_of(hub).arrived_since(0) == knowledge
        return values

    first, stricter, again = InterruptedHub(tmp_path, None).play(story)
    assert first > 1.1 * 2.5 / 0.7
    assert (stricter, again) == approx((10 * (first + 0.7) - 0.7, first))


def test_a_reload_reads_a_history_file_that_has_changed(tmp_path):
    log = tmp_path / "sessions.csv"

    def write(count):
        rows = (
            f"{format_time(minute(-1440 * n))},{format_time(minute(300 - 1440 * n))},9" for n in range(1, count + 1)
        )
        log.write_text("\n".join(["arrival,departure,energy_kwh", *rows]))

    async def story(hub):
        write(3)
        await start_after(hub, [-WEEK], control={"policy": "adaptive", "history_file": str(log)})
        before = stays_of(hub).arrived_since(0)
        write(5)
        await hub.interrupt()
        return before, stays_of(hub).arrived_since(0)

    assert InterruptedHub(tmp_path / "data", "reload").play(story) == (4, 6)


def test_chargers_are_served_while_the_past_is_learned_and_what_ends_meanwhile_is_learned_once(tmp_path, monkeypatch):
    learning, may_finish, learn = threading.Event(), threading.Event(), Adaptive.learn

    def slowly(*arguments):
        learning.set()
        may_finish.wait()
        learn(*arguments)

    async def story(hub):
        await hub.plug_in()
        await hub.until(2)
        with hub.clock.hold():
            try:
                await hub.start(**ADAPTIVE)
                await asyncio.to_thread(learning.wait)
                box = await hub.connect(boot=False, settle_s=0)
                box.transaction = hub.box.transaction
                await box.end(500)
                assert hub.live.planner.policy is None
            finally:
                may_finish.set()
        await hub.until(6)
        return stays_of(hub).arrived_since(0)

    monkeypatch.setattr(Adaptive, "learn", slowly)
    assert InterruptedHub(tmp_path, None).play(story) == 1
