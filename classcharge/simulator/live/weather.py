"""Synthetic PV power, clouds and building load, for runs that have no measured series."""

import math
import random

import numpy as np

from classcharge.controller.series import Series
from classcharge.simulator.scenario.day import draw_day
from classcharge.simulator.scenario.hub import Scenario

_STEP_S = 60
_CLOUD_STEP_S = 20


def scenario_pv_kw(scenario: Scenario, peak_kw: float, midnight: float, seed: int, days: int = 1) -> Series:
    """The weather of `draw_day(scenario, seed, day)` for each day, on panels of `peak_kw`."""
    sunny = scenario.changed(pv_peak_kw=peak_kw)
    return Series.regular(midnight, sunny.step_s, np.concatenate([draw_day(sunny, seed, n).pv_kw for n in range(days)]))


def clouded(pv_kw: Series, seed: int) -> Series:
    """Passing clouds: about every 15 minutes one takes 30 to 80 % of the power, within 40 s, for about 5 minutes."""
    if not len(pv_kw):
        return pv_kw
    rng = random.Random(f"{seed} clouds")
    start = float(pv_kw.starts[0])
    steps = math.ceil((pv_kw.ends[-1] - start) / _CLOUD_STEP_S)
    light, target, shares = 1.0, 1.0, []
    for _ in range(steps):
        if rng.random() < _CLOUD_STEP_S / (900 if target == 1 else 300):
            target = rng.uniform(0.2, 0.7) if target == 1 else 1.0
        light += max(-0.4, min(0.4, target - light))
        shares.append(light)
    return Series.regular(start, _CLOUD_STEP_S, np.nan_to_num(pv_kw.means(start, _CLOUD_STEP_S, steps)) * shares)


def office_load_kw(peak_kw: float, midnight: float, seed: int, days: int = 1) -> Series:
    """A quarter of `peak_kw` at night and most of it in working hours, with machines that switch. Never above it."""
    rng = random.Random(f"{seed} building")
    hours = np.arange(days * 86_400 // _STEP_S) * _STEP_S / 3600 % 24
    occupied = np.interp(hours, [6, 9, 17, 20], [0, 1, 1, 0])
    machines, running = [], 0.0
    for _ in occupied:
        if rng.random() < 0.1:
            running = rng.random()
        machines.append(running)
    return Series.regular(midnight, _STEP_S, peak_kw * (0.25 + occupied * (0.45 + 0.3 * np.array(machines))))
