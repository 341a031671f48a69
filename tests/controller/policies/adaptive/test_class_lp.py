"""The class LP against brute force."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from classcharge.controller.battery import Storage
from classcharge.controller.forecasts.stays import Outcomes
from classcharge.controller.policies.adaptive.classes import CarClass, CarClasses, group
from classcharge.controller.policies.adaptive.master import solve
from classcharge.controller.policies.adaptive.slots import Slots
from classcharge.controller.policies.adaptive.supply import Supply
from classcharge.controller.policy import Snapshot
from tests.support.replays import at, make_snapshot

HOURS = 6
SLOTS = Slots(
    3600, np.ones(HOURS, dtype=np.intp), np.arange(HOURS), np.ones(HOURS, dtype=np.intp), at(np.arange(HOURS))
)
SCHEDULES = np.array(list(itertools.product((0, 1), repeat=HOURS)))


def random_class(rng):
    outcomes = Outcomes(rng.uniform(0, 7 * 3600, 9), rng.uniform(1, 40, 9), rng.dirichlet(np.ones(9)))
    return CarClass(count=rng.uniform(1, 5), max_kw=rng.choice([3.7, 7.4, 11]), outcomes=outcomes, value_per_kwh=0.5)


def expected_kwh(cars, on):
    """By slot, going through the futures one by one."""
    outcomes, total = cars.outcomes, np.zeros(HOURS)
    for stay_s, need_kwh, chance in zip(outcomes.stay_s, outcomes.need_kwh, outcomes.chance, strict=True):
        taken_kwh = np.diff(np.minimum(np.cumsum(on) * cars.max_kw, need_kwh), prepend=0)
        total += chance * taken_kwh * np.clip(stay_s / 3600 - np.arange(HOURS), 0, 1)
    return total


@pytest.mark.parametrize("seed", range(5))
def test_a_class_gets_the_best_of_all_schedules(seed):
    rng = np.random.default_rng(seed)
    classes, price = [random_class(rng) for _ in range(3)], rng.uniform(-0.1, 0.45, HOURS)
    found = CarClasses(classes, SLOTS).best_schedules(price)
    for index, cars in enumerate(classes):
        energy_kwh = expected_kwh(cars, found.on[:, index])
        assert found.energy_kwh[:, index] == pytest.approx(energy_kwh, abs=1e-9)
        best = max(expected_kwh(cars, on) @ (0.5 - price) for on in SCHEDULES)
        assert energy_kwh @ (0.5 - price) == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_generated_columns_reach_the_optimum_over_all_schedules(seed):
    rng = np.random.default_rng(seed)
    classes, price, zeros = [random_class(rng) for _ in range(3)], rng.uniform(0.05, 0.4, HOURS), np.zeros(HOURS)
    supply = Supply(
        hours=zeros + 1,
        price_per_kwh=price,
        export_price_per_kwh=zeros,
        pv_kw=zeros,
        building_kw=zeros,
        cars_limit_kw=zeros + 20,
        grid_limit_kw=20,
        storage=Storage(),
        stored_kwh=0,
        cycling_per_kwh=zeros,
        peak_per_kw=np.zeros(1),
        month=np.zeros(HOURS, dtype=np.intp),
        free_peak_kw=np.zeros(1),
    )
    fleet = CarClasses(classes, SLOTS)
    flows = solve(supply, fleet, [fleet.best_schedules(zeros)], 60).flows

    energy_kwh = np.array([expected_kwh(cars, on) for cars in classes for on in SCHEDULES]).T
    rows = np.vstack([energy_kwh, np.kron(np.eye(3), np.ones(len(SCHEDULES)))])
    best = linprog((price - 0.5) @ energy_kwh, rows, [20] * HOURS + [cars.count for cars in classes])
    assert flows.cars_kw.max() == pytest.approx(20)
    assert flows.cars_kw @ (0.5 - price) == pytest.approx(-best.fun, rel=5e-3)


def test_groups_are_few_and_keep_unlike_cars_apart():
    rng = np.random.default_rng(0)
    kind = rng.integers(0, 3, 2000)
    group_of, typical = group(np.column_stack([100.0 * kind, rng.uniform(0, 9, (2000, 3))]), 48)
    assert len(typical) == 48
    assert (group_of[typical] == np.arange(48)).all()
    assert (kind[typical[group_of]] == kind).all()
    assert len(group(np.ones((2000, 3)), 48)[1]) == 1


@pytest.mark.parametrize("step_minutes", [5, 10, 15, 30, 60])
@pytest.mark.parametrize("hour", [8, 8.43, 23.99])
def test_slots_cover_the_horizon_in_few_pieces(step_minutes, hour):
    snapshot: Snapshot = make_snapshot([], hour, step_s=60 * step_minutes)
    slots = Slots.of(snapshot)
    assert len(slots) <= 28
    assert slots.per_step(slots.means(snapshot.price_per_kwh)).sum() == pytest.approx(snapshot.price_per_kwh.sum())
