"""A day of a scenario as a session log."""

import numpy as np

from classcharge.controller.policy import PastSession
from classcharge.simulator.scenario.day import draw_day
from classcharge.simulator.scenario.hub import DAY_S, Scenario


def draw_sessions(scenario: Scenario, midnight: float, seed: int, run: int) -> list[PastSession]:
    """What a hub without limits would log of `draw_day(scenario, seed, run)`.

    A scenario's car leaves sooner the fuller it is, and a logged one at a fixed time. Each leaves when it would if it
    were charged at once, after a day at most, and needs the energy that it would then have taken.
    """
    hazards, sessions = scenario.hazards(), []
    for visit in draw_day(scenario, seed, run).visits:
        class_by_step = np.maximum(visit.entry_class - np.arange(scenario.steps), 0)
        steps = int(np.searchsorted(hazards[class_by_step].cumsum(), visit.patience)) + 1
        arrived_at = midnight + round(visit.arrives_s)
        left_at = arrived_at + min(steps * scenario.step_s, DAY_S)
        if energy_kwh := min(steps, visit.entry_class, scenario.steps) * scenario.classes.step_kwh:
            sessions.append(
                PastSession(arrived_at=arrived_at, left_at=left_at, energy_kwh=energy_kwh, max_kw=scenario.socket_kw)
            )
    return sessions
