"""A whole day as one LP, with fractional cars: the paper's Pareto points, and the perfect-foresight bound."""

from dataclasses import replace

import numpy as np

from classcharge.controller.model.problem import Optimum, Stage
from classcharge.controller.model.warm import WarmSolver
from classcharge.simulator.scenario.day import Day
from classcharge.simulator.scenario.hub import Scenario, ScenarioDemand
from classcharge.simulator.studies.indicators import Indicators, energy_indicators, ratio


def first_stage(scenario: Scenario) -> Stage:
    """The LP at midnight, with no car present."""
    expected = ScenarioDemand(scenario).expected(0, scenario.steps, scenario.classes)
    return Stage(
        step_hours=scenario.step_s / 3600,
        socket_kw=scenario.socket_kw,
        grid_limit_kw=scenario.grid_limit_kw,
        battery_capacity_kwh=scenario.battery_capacity_kwh,
        battery_power_kw=scenario.battery_power_kw,
        battery_kwh=scenario.battery_kwh,
        gamma=scenario.gamma,
        beta=scenario.beta_ratio ** np.arange(scenario.top_class + 1, dtype=np.float64),
        vehicles=np.zeros(scenario.top_class + 1),
        price_per_kwh=scenario.prices(),
        pv_kw=scenario.expected_pv_kw(),
        arrivals=expected.arrivals,
        departure_probability=expected.departure_probability,
    )


def perfect_foresight(day: Day) -> Indicators:
    """The optimum for the day's actual arrivals and PV.

    Averaged over the departures, what any policy does on this day is a feasible point of this LP. So no policy can
    expect a lower objective.
    """
    scenario, stage = day.scenario, first_stage(day.scenario)
    arrivals = np.zeros_like(stage.arrivals)
    for visit in day.visits:
        arrivals[int(visit.arrives_s // scenario.step_s), visit.entry_class] += 1
    return planned_indicators(scenario, replace(stage, arrivals=arrivals, pv_kw=day.pv_kw))


def planned_indicators(scenario: Scenario, stage: Stage) -> Indicators:
    """The indicators that the optimum predicts, for a stage that starts with no car present."""
    optimum = WarmSolver(time_limit_s=600).solve(stage)
    cars_kw = stage.socket_kw * optimum.charging.sum(axis=1)
    # Where energy is in excess the LP may discharge without a load. That is not counted as exchange.
    battery_kw = np.minimum(optimum.battery_kw, np.maximum(optimum.local_kw - stage.pv_kw, 0))
    arrived, charged = stage.arrivals.sum(axis=0), np.append(optimum.charging.sum(axis=0), 0.0)
    cars, third = float(arrived.sum()), scenario.top_class // 3
    return energy_indicators(scenario, cars_kw, optimum.grid_kw, battery_kw) | {
        "cars": cars,
        "relative_delta_class_pct": ratio(_progress(stage, optimum), float(arrived[1:].sum()), 100),
        "fully_charged_pct": ratio(float(arrived[0] + charged[1]), cars, 100),
        "two_thirds_charged_pct": ratio(float(arrived[: third + 1].sum() + charged[third + 1]), cars, 100),
        "objective": optimum.objective,
    }


def _progress(stage: Stage, optimum: Optimum) -> float:
    """Steps charged over entry class, summed over all cars, if a class is served regardless of entry class."""
    classes = np.arange(len(stage.beta))
    per_car = np.stack([np.ones(len(classes)), 1 / np.maximum(classes, 1)])
    present = np.zeros_like(per_car)  # For each class: its cars, and their sum of 1 / entry class.
    progress = 0.0
    for charging, leaving, arrivals in zip(optimum.charging, stage.departure_probability, stage.arrivals, strict=True):
        moving = present * np.clip(charging / np.maximum(present[0], 1e-12), 0, 1)
        progress += moving[1].sum()
        present = (1 - leaving) * (present - moving + np.roll(moving, -1, axis=1)) + per_car * arrivals
    return float(progress)
