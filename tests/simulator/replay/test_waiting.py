"""Who is made to wait, and for how long."""

from dataclasses import replace

import pytest

from classcharge.controller.policies import make_policy
from classcharge.controller.policies.adaptive.policy import Adaptive
from classcharge.simulator.replay.comparison import run
from tests.support.replays import at, make_car, make_replay, make_site, make_snapshot, promise, stay


def test_a_car_that_stays_for_days_waits_for_the_cheaper_day():
    site = make_site(
        control={"step_minutes": 60},
        tariff={
            "price_per_kwh": 0.3,
            "periods": [{"days": "Wed", "start": "10:00", "end": "16:00", "price_per_kwh": 0.1}],
        },
    )
    outcome = run(make_replay(site, [promise(8, 68, 30)], None, declared=True), "adaptive")
    assert (outcome.energy_kwh, outcome.cost) == pytest.approx((30, 3), rel=0.02)


def test_the_horizon_is_a_day_unless_a_car_that_wants_more_stays_longer():
    car = make_car("a", leaves_at=at(40))
    fleets = [], [make_car("b")], [car], [replace(car, full=True)], [replace(car, leaves_at=at(9000))]
    assert [Adaptive.horizon_s(cars, at(8)) / 3600 for cars in fleets] == [24, 24, 48, 24, 72]


@pytest.mark.parametrize("unlucky", ["A", "B"])
def test_a_driver_who_left_short_after_waiting_is_not_the_next_to_wait(unlucky):
    """Both had the same history but for one day, on which one of them left unfinished."""
    policy, prices = make_policy("adaptive", make_site(control={"service_pct": 97})), [0.3] * 12 + [0.1] * 3 + [0.3] * 9
    policy.learn([stay(24 * day + 8, 24 * day + leaves, 20) for day in range(-28, 0) for leaves in (10, 17, 17, 17)])
    cars = [make_car(name, driver=name, connector=f"C{name}") for name in "AB"]
    assert not policy.plan(make_snapshot(cars, 8, prices)).charge_kw
    policy.learn(
        [
            stay(8, 17, 15 if name == unlucky else 20, full=name != unlucky, driver=name, connector=f"C{name}")
            for name in "AB"
        ]
    )
    again = [replace(car, arrived_at=at(32)) for car in cars]
    assert list(policy.plan(make_snapshot(again, 32, prices)).charge_kw) == [unlucky]
