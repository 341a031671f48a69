"""The car park of a replay, and the checks before it starts."""

from dataclasses import replace

import pytest

from classcharge.config.safety import Sharing
from classcharge.controller.model.highs import SolverError
from classcharge.controller.policy import Plan
from classcharge.errors import InputError
from classcharge.simulator.replay.comparison import POLICIES, run
from classcharge.simulator.replay.playing import play
from classcharge.simulator.replay.review import review
from tests.support.replays import KW, at, commuters, daily, make_replay, make_site, stay


class Withholding:
    def __init__(self):
        self.learned = []

    def learn(self, sessions, building_kw=None):
        self.learned += sessions

    def plan(self, snapshot):
        return Plan(charge_kw={})


def test_a_car_gets_what_its_power_and_its_stay_allow():
    cars = [stay(8.1, 9.6, 99), stay(8, 10, 99, max_kw=3.45), stay(8, 17, 5)]
    outcome = run(make_replay(make_site(), cars), "fifs")
    assert outcome.energy_kwh == pytest.approx(1.5 * KW + 2 * 3.45 + 5)
    assert outcome.served_90_pct == pytest.approx(100 / 3)


def test_it_runs_on_until_the_last_car_has_left():
    replay = make_replay(make_site(), [stay(23, 30, 40), stay(25, 30, 40)])
    assert run(replay, "fifs").energy_kwh == pytest.approx(40)
    assert run(replace(replay, run_out=False), "fifs").energy_kwh == pytest.approx(KW)


def test_a_circuit_holds_whatever_the_policy_plans():
    site = make_site([{"circuit": "wall"}] * 3, circuits=[{"id": "wall", "limit_a": 20}])
    assert run(make_replay(site, [stay(8, 10, 99)] * 3), "fifs").cars_kw.max() == pytest.approx(20 * 0.69)


def test_waiting_cars_get_their_short_charges_and_are_learned_as_unfinished():
    policy, site = Withholding(), make_site().model_copy(update={"sharing": Sharing()})
    outcome = play(make_replay(site, [stay(8, 9.9, 20), stay(12, 13, 0.01)]), policy)
    assert outcome.energy_kwh == pytest.approx(2 * 4.14 * 120 / 3600 + 0.01)
    assert [(past.full, past.energy_kwh) for past in policy.learned] == [(False, pytest.approx(0.276))]


def test_fifs_stands_in_when_the_solver_fails():
    class Failing:
        def plan(self, snapshot):
            raise SolverError("out of time")

    outcome = play(make_replay(make_site(), [stay(8, 9, 5)]), Failing())
    assert outcome.energy_kwh == pytest.approx(5)
    assert outcome.failed_plans > 0


@pytest.mark.parametrize("name", POLICIES[:-1])
def test_no_policy_passes_the_grid_limit_or_the_bound(name):
    site = make_site(6, 20, pv={"peak_kw": 10}, control={"paper": {"top_class": 5}})
    pv, building = [0] * 9 + [8] * 6 + [0] * 9, [3] * 8 + [9] * 10 + [3] * 6
    replay = make_replay(site, commuters(range(-7, 1), 6), pv=pv, building=building)
    outcome, bound = run(replay, name), run(replay, "perfect_foresight")
    assert outcome.grid_kw.max() <= 20 + 1e-6
    assert outcome.cars_kw.sum() / 2 == pytest.approx(outcome.energy_kwh)
    assert 0.5 * bound.energy_kwh < outcome.energy_kwh <= bound.energy_kwh + 1e-6
    assert outcome.cost + 0.3 * (bound.energy_kwh - outcome.energy_kwh) >= bound.cost - 1e-6


def test_caveats_are_named():
    site = make_site(2, pv={"peak_kw": 5})
    replay = make_replay(site, [stay(8, 9, 50), stay(8, 9, 5), stay(8, 9, 5)], daily([0.2] * 18, 0, 1), declared=True)
    assert review(replay) == [
        "6 h of the period have no prices; the tariff's fallback counts there.",
        "The site has PV, but without --pv it gives nothing in this replay.",
        "1 of 3 cars found no free connector and are left out.",
        "1 of 3 cars took more in the log than these connectors can give in their stay.",
        "There are 0 earlier sessions to learn from, so adaptive starts cautiously.",
        "No driver in this period declared a need or a departure.",
    ]
    assert review(make_replay(make_site(), commuters(range(-30, 1)))) == []


@pytest.mark.parametrize(
    ("replay", "message"),
    [
        (make_replay(make_site(), [stay(50, 51, 5)]), "no car arrives from 2025-06-02 .* log runs from 2025-06-04"),
        (make_replay(make_site(0), [stay(8, 9, 5)]), "no enabled charger"),
        (make_replay(make_site(), [stay(8, 9, 5)], None), "there are no prices: give --prices"),
        (make_replay(make_site(), [stay(8, 9, 5)], daily([1] * 24, 5, 1)), "no prices .* they run from 2025-06-07"),
        (make_replay(make_site(), [stay(8, 9, 5)], pv=[1] * 24), r"has no \[pv\]"),
        (replace(make_replay(make_site(), [stay(8, 9, 5)]), end=at(24 * 400)), "at most 366 days"),
    ],
)
def test_a_replay_that_would_mean_nothing_is_refused(replay, message):
    with pytest.raises(InputError, match=message):
        review(replay)
