from dataclasses import replace

import numpy as np

from classcharge.controller.policy import Plan, Schedule
from classcharge.csms.planning.kept_finishes import KeptFinishes
from tests.support.replays import KW, at, make_car, make_snapshot


def test_a_finish_time_stands_when_the_horizon_becomes_shorter():
    kept, wishes, none = KeptFinishes(), {"a": (None, KW)}, np.zeros(864)
    day = make_snapshot([make_car("a", remaining_kwh=20)], 8, [0.3] * 24, step_s=300)
    plan = Plan(
        charge_kw={}, expected_finish={"a": at(12)}, schedule=Schedule(cars_kw=none, grid_kw=none, battery_kw=none)
    )
    kept.add_to(plan, replace(day, price_per_kwh=np.full(864, 0.3)), wishes, 50)
    kept.with_deadlines(replace(day, now=day.now + 300), wishes)
    assert kept.times == {"a": at(12)}
