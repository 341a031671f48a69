"""Everything after an instant is changed, and no decision up to it may change."""

import random
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from classcharge.controller.policies import make_policy
from classcharge.controller.policy import Learner, LooksFurther
from classcharge.controller.series import Series
from classcharge.simulator.replay.playing import play
from tests.support.replays import CHEAP_NOON, at, commuters, daily, make_replay, make_site, stay

SITE = make_site(
    6,
    30,
    pv={"peak_kw": 30},
    battery={"capacity_kwh": 20, "max_power_kw": 10},
    site={"timezone": "UTC", "grid_limit_kw": 30, "kind": "workplace"},
    tariff={"demand_charge_per_kw": 5, "holidays": ["2025-05-29", "2025-06-02"]},
    control={"paper": {"top_class": 5}},
)
PV = [0] * 6 + [2, 6, 12, 18, 22, 25, 25, 22, 18, 12, 6, 2] + [0] * 6


class Recorder:
    def __init__(self, policy):
        self.policy, self.decisions = policy, []
        if isinstance(policy, LooksFurther):
            self.horizon_s = policy.horizon_s

    def learn(self, sessions, building_kw=None):
        if isinstance(self.policy, Learner):
            self.policy.learn(sessions, building_kw)

    def plan(self, snapshot):
        plan = self.policy.plan(snapshot)
        outlook = plan.schedule and (plan.schedule.cars_kw.tolist(), plan.schedule.battery_kw.tolist())
        self.decisions.append((snapshot.now, replace(plan, schedule=None), outlook))
        return plan


def original(declared):
    sessions = [*commuters(range(-12, 2)), stay(6, 9, 12), stay(12, 15, 20)]
    sessions = [replace(s, requested_kwh=s.energy_kwh + 5, declared_departure=s.left_at - 1800) for s in sessions]
    return make_replay(SITE, sessions, CHEAP_NOON, pv=PV, building=[4] * 8 + [12] * 10 + [4] * 6, declared=declared)


def changed_after(replay, instant, prices_from):
    """Cars that are there leave at other times, and those not yet full want more; other cars come."""
    draw, history = random.Random(1).uniform, replay.history

    def other(series, start):
        noise = np.array([draw(0.2, 1.8) for _ in series.values])
        return Series(
            series.starts, series.ends, np.where(series.starts >= start, series.values * noise, series.values)
        )

    sessions = [s for s in history.sessions if s.left_at <= instant]
    for s in history.sessions:
        if s.arrived_at <= instant < s.left_at:
            cannot_be_full = s.energy_kwh > 11.04 * (instant - s.arrived_at) / 3600
            sessions.append(replace(s, left_at=instant + draw(60, 9000), energy_kwh=s.energy_kwh + 30 * cannot_be_full))
    sessions += [replace(stay(0, 0, draw(5, 50)), arrived_at=instant + 600 * n, left_at=instant + 9000) for n in (1, 2)]
    history = replace(
        history,
        sessions=sessions,
        prices=other(history.prices, prices_from),
        pv_kw=other(history.pv_kw, instant),
        building_kw=other(history.building_kw, instant),
    )
    return replace(replay, history=history)


def decisions(replay, name):
    recorder = Recorder(make_policy(name, SITE))
    play(replay, recorder)
    return recorder.decisions


@pytest.mark.parametrize(
    ("name", "declared"),
    [("adaptive", False), ("adaptive", True), ("nominal", False), ("robust", True), ("fifs", False)],
)
def test_no_decision_depends_on_what_comes_later(name, declared):
    """Day-ahead prices are out before their day, so those change from the first day that is not yet published."""
    replay = original(declared)
    before = decisions(replay, name)
    for hour, prices_from_h in ((9, 24), (15, 48)):
        after = decisions(changed_after(replay, at(hour) - 1, at(prices_from_h)), name)
        count = sum(now < at(hour) for now, *_ in before)
        assert count >= 2 * hour
        assert after[:count] == before[:count]
        assert after[count:] != before[count:]


def test_nor_does_one_that_rests_on_the_forest_on_a_drivers_losses_or_on_a_longer_horizon():
    draw, sessions = random.Random(2), [stay(13, 60, 70, declared_departure=at(60), driver="far", connector="C5")]
    for day, number in product(range(-35, 2), range(5)):
        arrives = 24 * day + draw.uniform(7, 9)
        leaves = arrives + (2.5 if (day, number) == (0, 0) else draw.uniform(6, 10))
        known = {"driver": f"D{number}", "connector": f"C{number}", "declared_departure": at(arrives + 9)}
        sessions.append(stay(arrives, leaves, 12 + 2 * number, requested_kwh=30, **known))
    replay = replace(original(declared=True), promised=False, end=at(48), run_out=False)
    replay = replace(replay, history=replace(replay.history, sessions=sessions))
    recorder = Recorder(make_policy("adaptive", SITE))
    play(replay, recorder)
    before, count = recorder.decisions, sum(now < at(33) for now, *_ in recorder.decisions)
    assert recorder.policy._stays.fitted().forest is not None
    assert min(at for at, _ in recorder.policy._service.losses.shares) < at(24)
    assert max(len(outlook[0]) for *_, outlook in before[:count]) > 48
    after = decisions(changed_after(replay, at(33) - 1, at(48)), "adaptive")
    assert after[:count] == before[:count]
    assert after[count:] != before[count:]


def test_declarations_stay_hidden_unless_asked_for():
    replay = original(declared=False)
    silent = [replace(s, requested_kwh=None, declared_departure=None) for s in replay.history.sessions]
    unaware = decisions(replace(replay, history=replace(replay.history, sessions=silent)), "adaptive")
    assert decisions(replay, "adaptive") == unaware != decisions(original(declared=True), "adaptive")


def test_tomorrows_prices_are_known_from_the_afternoon():
    prices = daily([0.3] * 24 + [0.1] * 24, 0, 2)
    seen = {}

    class Watcher:
        def plan(self, snapshot):
            seen[snapshot.now] = snapshot.price_per_kwh[-1]
            return make_policy("fifs", SITE).plan(snapshot)

    play(make_replay(make_site(), [stay(13, 15, 99)], prices), Watcher())
    assert (seen[at(13.5)], seen[at(14)]) == pytest.approx((0.3, 0.1))
