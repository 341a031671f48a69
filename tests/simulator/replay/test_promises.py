"""A declared need that can be met by its deadline is met."""

import random
from itertools import pairwise

import pytest

from classcharge.simulator.replay.comparison import run
from tests.support.replays import KW, at, commuters, make_replay, make_site, promise, stay

FALLING = [0.9 - 0.035 * hour for hour in range(24)]
"""Waiting always pays, so only the promise makes a car charge."""


def delivered_share(site, today, history=(), **more):
    outcome = run(make_replay(site, [*history, *today], FALLING, declared=True, **more), "adaptive")
    return outcome.energy_kwh / sum(session.energy_kwh for session in today)


@pytest.mark.parametrize("service_pct", [90, 99.3])
def test_a_car_waits_as_long_as_it_can_and_no_longer(service_pct):
    site = make_site(control={"service_pct": service_pct})
    outcome = run(make_replay(site, [promise(8.1, 16.2, 30)], FALLING, declared=True), "adaptive")
    assert outcome.energy_kwh == pytest.approx(30)
    assert outcome.cars_kw[: 2 * 12].sum() == 0


def test_cars_behind_one_circuit_take_turns_in_time():
    site = make_site([{"circuit": "wall"}] * 3 + [{}] * 5, circuits=[{"id": "wall", "limit_a": 16}])
    assert delivered_share(site, [promise(8, 16, 25, connector=f"C{n}") for n in range(3)]) == pytest.approx(1)


def test_cars_on_one_phase_take_turns_in_time():
    site = make_site([{"phases": 1}] * 3 + [{}] * 5, grid_limit_kw=KW)
    assert delivered_share(site, [promise(8, 16, 8, connector=f"C{n}") for n in range(3)]) == pytest.approx(1)


def test_an_honest_driver_is_served_among_those_who_ask_too_much_and_stay_on():
    history = [
        stay(24 * day + 8, 24 * day + 22, 5, requested_kwh=40, declared_departure=at(24 * day + 14))
        for day in range(-21, 0)
        for _ in range(4)
    ]
    assert delivered_share(make_site(grid_limit_kw=15), [promise(8, 14, 40)], history) == pytest.approx(1)


def test_a_demand_charge_gives_way_to_a_promise():
    site = make_site(tariff={"demand_charge_per_kw": 500})
    assert delivered_share(site, [promise(8, 12, 35), promise(8, 12, 35)]) == pytest.approx(1)


def test_pv_that_fails_to_come_breaks_no_promise():
    site = make_site(grid_limit_kw=12, pv={"peak_kw": 40})
    assert delivered_share(site, [promise(6, 15, 45), promise(6, 15, 45)], pv=[0] * 24) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_needs_that_fit_with_a_tenth_to_spare_are_all_met(seed):
    """The cars are made by cutting a full schedule into pieces, so there is a way, and hardly more than one."""
    rng = random.Random(seed)
    lanes, today = rng.randint(1, 3), []
    for _ in range(lanes):
        cuts = sorted([8, 20, *(rng.uniform(9, 19) for _ in range(2))])
        for start_h, end_h in pairwise(cuts):
            today.append(promise(8, end_h + 0.25, 0.9 * KW * (end_h - start_h)))
    site = make_site(len(today), lanes * KW, control={"step_minutes": 15})
    assert delivered_share(site, today, commuters(range(-7, 0)) * (seed % 2)) == pytest.approx(1)
