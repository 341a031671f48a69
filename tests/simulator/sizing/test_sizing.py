from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from classcharge.errors import InputError
from classcharge.simulator.replay.history import History
from classcharge.simulator.replay.resizing import Sizes, resized_site
from classcharge.simulator.replay.synthetic import clear_sky_kw, site_of_scenario, with_drawn_cars, with_modelled_pv
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.day import draw_day
from classcharge.simulator.scenario.sessions import draw_sessions
from classcharge.simulator.sizing import search as searching
from classcharge.simulator.sizing.appraisal import YearlyPrices, appraise
from classcharge.simulator.sizing.candidates import candidates
from classcharge.simulator.sizing.peaks import even_peak_kw, uncontrolled_peak_kw
from classcharge.simulator.sizing.results import SizingResults
from classcharge.simulator.sizing.search import SizingQuestion, search, usual_sweep_minutes
from classcharge.simulator.studies.runner import Runner
from tests.support.replays import KW, commuters, make_replay, make_site, stay

HERE = Runner(workers=1)
MONDAY = date(2025, 6, 2)


def question(replay, grids_kw, **more):
    settings = {"prices": YearlyPrices(), "target_pct": 95, "sweep_minutes": 60} | more
    return SizingQuestion(replay=replay, candidates=candidates(replay, grids_kw, [0], [0]), **settings)


def test_the_uncontrolled_peak_has_the_cars_that_charge_together_and_the_building():
    cars = [stay(8, 17, KW), stay(8.5, 17, KW), stay(9, 17, KW), stay(12.1, 12.2, 50)]
    assert uncontrolled_peak_kw(make_replay(make_site(), cars)) == pytest.approx(2 * KW)
    building = [1] * 12 + [30] + [1] * 11
    assert uncontrolled_peak_kw(make_replay(make_site(), cars, building=building)) == pytest.approx(KW + 30)
    assert even_peak_kw(make_replay(make_site(), [stay(8, 18, 20), stay(9, 11, 6)])) == pytest.approx(5)


def test_cars_on_one_phase_need_a_connection_of_three_times_their_power():
    site = make_site([{"phases": 1}] * 2)
    assert uncontrolled_peak_kw(make_replay(site, [stay(8, 17, 9)] * 2)) == pytest.approx(2 * KW)


def test_the_default_candidates_follow_the_cars_and_the_site():
    cars = [stay(8, 18, 50)] * 20
    grids, arrays, batteries = map(
        set, zip(*(vars(each).values() for each in candidates(make_replay(make_site(20), cars))), strict=True)
    )
    assert (grids, arrays, batteries) == ({35, 50, 65, 80, 100, 130}, {0, 150, 300}, {0, 100})
    site = make_site(20, pv={"peak_kw": 7}, battery={"capacity_kwh": 9, "max_power_kw": 3})
    assert max(candidates(make_replay(site, cars, building=[20] * 24))) == Sizes(150, 14, 9)


@pytest.mark.parametrize(("stay_h", "minutes"), [(9, 60), (3, 30), (1.1, 15), (0.2, 5)])
def test_short_stays_get_a_finer_sweep(stay_h, minutes):
    replay = make_replay(make_site(control={"step_minutes": 5}), [stay(8, 8 + stay_h, 2)])
    assert usual_sweep_minutes(replay) == minutes


def test_arrays_and_batteries_keep_their_proportions_and_one_that_is_only_read_stays():
    battery = [
        {"capacity_kwh": 10, "max_power_kw": 4, "reserve_kwh": 1},
        {"capacity_kwh": 5, "max_power_kw": 5, "read_only": True},
    ]
    site = make_site(pv=[{"peak_kw": 1}, {"peak_kw": 2}], battery=battery)
    assert resized_site(site, Sizes.of(site)) == site
    larger = resized_site(site, Sizes(50, 30, 70))
    assert [array.peak_kw for array in larger.pv] == [10, 20]
    assert [(each.capacity_kwh, each.max_power_kw, each.reserve_kwh) for each in larger.battery] == [
        (70, 28, 7),
        (5, 5, 0),
    ]
    assert resized_site(site, Sizes(50, 0, 0)).battery == site.battery[1:]


def test_smart_charging_needs_less_than_fifs_where_late_cars_leave_first():
    cars = [
        stay(24 * day + hour, 24 * day + until, kwh, driver=f"{hour}")
        for day in range(-28, 1)
        for hour, until, kwh in ((8, 23, 40), (9, 10.2, 10))
    ]
    answer = search(question(make_replay(make_site(2), cars), [5, 12, 23, 40]), HERE)
    assert (answer.smallest.sizes.grid_kw, answer.smallest_with_fifs.sizes.grid_kw) == (12, 23)


def test_a_connection_that_the_building_overloads_is_not_named():
    replay = make_replay(make_site(), [stay(8, 17, 10)], building=[40] + [0] * 23)
    answer = search(question(replay, [30, 50]), HERE)
    assert [(each.outcome.served_90_pct, each.overloaded) for each in answer.swept] == [(100, True), (100, False)]
    assert {each.sizes.grid_kw for each in (answer.smallest, answer.cheapest, answer.smallest_with_fifs)} == {50}


@pytest.mark.parametrize(
    ("served_pct", "replayed_kw", "named_kw"),
    [
        ({20: (96, 95), 30: (99, 99)}, [20], 20),
        ({20: (96, 94), 30: (96.5, 95), 40: (99, 98)}, [20, 40], 40),
        ({20: (99, 90), 30: (99, 96)}, [20, 30], 30),
        ({20: (94.5, 96), 30: (99, 90)}, [30], None),
    ],
)
def test_a_site_is_named_only_if_it_meets_the_target_at_its_own_step(monkeypatch, served_pct, replayed_kw, named_kw):
    """`served_pct` has what the sweep finds for each connection, and what the site's own step does."""

    def scripted(replay, prices, sizes, policy, minutes):
        real = appraise(replay, prices, sizes, "fifs", minutes)
        outcome = replace(real.outcome, served_90_pct=served_pct[sizes.grid_kw][minutes != 60])
        return replace(real, policy=policy, outcome=outcome)

    monkeypatch.setattr(searching, "appraise", scripted)
    asked = question(make_replay(make_site(), [stay(8, 9, 5)]), list(served_pct))
    answer = search(asked, HERE)
    assert [each.sizes.grid_kw for each in answer.confirmed if each.policy == "adaptive"] == replayed_kw
    assert [site and site.sizes.grid_kw for site in (answer.smallest, answer.cheapest)] == [named_kw] * 2
    caveats = " ".join(SizingResults(asked, answer, list).caveats())
    assert ("met the target in the sweep, but serves" in caveats) == (replayed_kw != [named_kw])
    assert ("--sweep-minutes 30 settles" in caveats) == (named_kw in (40, None))


def test_a_dask_cluster_gives_the_same_answer():
    from distributed import LocalCluster

    asked = question(make_replay(make_site(), commuters([0])), [8, 30])
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="inproc", dashboard_address=None
    ) as cluster:
        there = search(asked, Runner(scheduler=cluster.scheduler_address))
    assert there.cheapest.outcome.figures() == search(asked, HERE).cheapest.outcome.figures()


def test_modelled_pv_has_dull_and_bright_days_around_its_mean():
    site = make_site()
    power_kw = with_modelled_pv(History(sessions=()), site, MONDAY, date(2025, 9, 1), 65).pv_kw
    clear_kw = clear_sky_kw(site, power_kw.starts[0], power_kw.ends[-1])
    shares = power_kw.values.reshape(-1, 96).sum(axis=1) / clear_kw.values.reshape(-1, 96).sum(axis=1)
    assert 0.3 <= shares.min() < 0.35 < 0.95 < shares.max() <= 1
    assert shares.mean() == pytest.approx(0.65, abs=0.05)


def test_a_scenarios_cars_need_what_they_would_take_before_they_leave():
    hub = BUILT_IN["december-office"]
    sessions, day = draw_sessions(hub, 0, 0, 0), draw_day(hub, 0)
    shares = [session.energy_kwh / day.need_kwh(visit) for session, visit in zip(sessions, day.visits, strict=True)]
    assert np.mean(shares) == pytest.approx(0.566, abs=0.03)  # FIFS's relative delta class in the studies.
    assert all(each.energy_kwh <= 22 * (each.left_at - each.arrived_at) / 3600 + 1e-9 for each in sessions)
    with pytest.raises(InputError, match="more than 200,000 cars"):
        with_drawn_cars(History(sessions=()), site_of_scenario(hub), MONDAY, date(2026, 1, 1), hub)
