"""Stages of the class LP, random and by hand, and a small hub for the studies."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from classcharge.controller.model.problem import Stage
from classcharge.simulator.scenario.hub import Scenario

generators = st.integers(0, 2**32).map(np.random.default_rng)

SMALL_HUB = {
    "name": "small",
    "arrivals_per_hour": [0, 6, 4, 0],
    "price_per_kwh": [0.1, 0.3, 0.15, 0.25],
    "step_minutes": 60,
    "top_class": 4,
    "entry_class_probability": {"centre": 2.5, "width": 1},
    "departure_rate": 0.4,
    "socket_kw": 11,
    "grid_limit_kw": 100,
    "battery_capacity_kwh": 60,
    "battery_power_kw": 30,
    "pv_peak_kw": 80,
    "gamma": 4,
}


def small_hub(**settings):
    return Scenario.model_validate(SMALL_HUB | settings)


def one_car(**changes):
    """A car that needs one hour at 10 kW, and three hours of which the second is cheapest."""
    stage = Stage(
        step_hours=1.0,
        socket_kw=10.0,
        grid_limit_kw=10.0,
        battery_capacity_kwh=0.0,
        battery_power_kw=0.0,
        battery_kwh=0.0,
        gamma=1.0,
        beta=np.array([1.0, 0.0]),
        vehicles=np.array([0.0, 1.0]),
        price_per_kwh=np.array([0.3, 0.1, 0.2]),
        pv_kw=np.zeros(3),
        arrivals=np.zeros((3, 2)),
        departure_probability=np.zeros((3, 2)),
    )
    return replace(stage, **changes)


def random_stage(rng, steps=None):
    """Now and then a size is zero, a price negative, or a departure certain."""
    steps, classes = steps or int(rng.integers(1, 13)), int(rng.integers(1, 8))

    def sometimes_zero(high, size=None):
        return rng.uniform(0, high, size) * (rng.random(size) > 0.2)

    capacity_kwh = sometimes_zero(100)
    return Stage(
        step_hours=rng.choice([1 / 12, 0.25, 1.0]),
        socket_kw=rng.choice([3.7, 11.0, 22.0]),
        grid_limit_kw=sometimes_zero(150),
        building_kw=rng.choice([0.0, rng.uniform(0, 60)]),
        battery_capacity_kwh=capacity_kwh,
        battery_power_kw=sometimes_zero(60),
        battery_kwh=capacity_kwh * rng.choice([0, 1, rng.random()]),
        gamma=sometimes_zero(8),
        beta=rng.uniform(0.1, 1) ** np.arange(classes),
        vehicles=rng.integers(0, 7, classes).astype(float),
        price_per_kwh=rng.uniform(rng.choice([-0.1, 0, 0]), 0.4, steps),
        pv_kw=sometimes_zero(80, steps),
        arrivals=sometimes_zero(2, (steps, classes)),
        departure_probability=np.where(rng.random((steps, classes)) < 0.03, 1, sometimes_zero(0.3, (steps, classes))),
    )


def next_stage(rng, stage, *, rolling=False):
    """One step on, with another state and another PV reading."""
    moved = {
        key: np.roll(getattr(stage, key), -1, axis=0)[: stage.steps if rolling else -1]
        for key in ("price_per_kwh", "pv_kw", "arrivals", "departure_probability")
    }
    moved["pv_kw"][0] *= rng.uniform(0.8, 1.2)
    return replace(
        stage,
        tau=stage.tau + 1,
        vehicles=np.maximum(stage.vehicles + rng.integers(-1, 2, len(stage.beta)), 0),
        battery_kwh=min(stage.battery_kwh * rng.uniform(0.8, 1.2), stage.battery_capacity_kwh),
        **moved,
    )


def play_plan(stage, optimum):
    """The cars in each class and step under a plan, by the paper's equation for the expected state."""
    present = [stage.vehicles]
    for charging, leaving, arrivals in zip(optimum.charging, stage.departure_probability, stage.arrivals, strict=True):
        present.append((1 - leaving) * (present[-1] - charging + np.append(charging[1:], 0)) + arrivals)
    return np.array(present)


def assert_feasible(stage, optimum, slack=1e-5):
    """The whole plan keeps every constraint of the stage LP."""
    stored_kwh = stage.battery_kwh - stage.step_hours * np.cumsum(optimum.battery_kw)
    load_kw = stage.socket_kw * optimum.charging.sum(axis=1) + stage.base_load_kw
    for name, low, values, high in [
        ("balance", load_kw, optimum.grid_kw + optimum.local_kw, load_kw),
        ("grid", 0, optimum.grid_kw, stage.grid_limit_kw),
        ("local", 0, optimum.local_kw, stage.pv_kw + optimum.battery_kw),
        ("charging", 0, optimum.charging, play_plan(stage, optimum)[:-1]),
        ("full cars", 0, optimum.charging[:, 0], 0),
        ("stored", 0, stored_kwh, stage.battery_capacity_kwh),
        ("battery", -stage.battery_power_kw, optimum.battery_kw, stage.battery_power_kw),
    ]:
        assert np.all(values >= low - slack) and np.all(values <= high + slack), name
