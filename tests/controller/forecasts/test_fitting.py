"""What is fitted to a site, and that it follows from the ended sessions alone."""

import random
from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from classcharge.controller.forecasts import fitting
from classcharge.controller.forecasts.resemblance import USUAL_WEIGHTS, Resemblance
from classcharge.controller.forecasts.session_table import SessionRow, SessionTable, row_of
from classcharge.controller.forecasts.stays import Stays
from tests.support.replays import at, make_car, stay

DAYS = range(-28, 0)


def learned(sessions):
    stays = Stays(UTC)
    stays.add(sessions)
    return stays


def table_of(sessions):
    rows = np.array([row_of(session, UTC) for session in sorted(sessions, key=lambda session: session.arrived_at)])
    return SessionTable(rows, np.zeros(len(rows)))


def chance_within(outcomes, hours):
    return outcomes.chance[outcomes.stay_s < 3600 * hours].sum()


def office(*, habits, days=DAYS, drivers=8):
    """Half of the stays are of two hours. With `habits` they are always the same drivers'."""
    rng, sessions = random.Random(0), []
    for day in days:
        for driver in range(drivers):
            arrives_h, is_short = 24 * day + rng.uniform(7, 9), driver % 2 if habits else rng.random() < 0.5
            leaves_h = arrives_h + rng.gauss(2 if is_short else 9, 0.3)
            sessions.append(stay(arrives_h, leaves_h, rng.uniform(5, 20), driver=str(driver)))
    return sessions


def test_the_driver_counts_where_drivers_have_habits_and_not_elsewhere():
    regular, erratic = learned(office(habits=True)), learned(office(habits=False))
    assert (
        erratic.fitted().resemblance.weights["same driver"]
        < 2
        < 4
        < regular.fitted().resemblance.weights["same driver"]
    )
    assert chance_within(regular.outcomes(make_car("a", driver="0"), at(8)), 4) < 0.03
    assert chance_within(regular.outcomes(make_car("a", driver="1"), at(8)), 4) > 0.98
    assert 0.3 < chance_within(erratic.outcomes(make_car("a", driver="0"), at(8)), 4) < 0.7


@pytest.mark.parametrize("by_clock", [0.0, 1.0])
def test_a_site_shows_whether_cars_leave_by_the_clock_or_after_so_long(by_clock):
    rng = random.Random(0)
    hours = [(24 * day, rng.uniform(16, 22)) for day in DAYS for _ in range(4)]
    stays = learned([stay(day + hour, day + (30 if by_clock else hour + 11), 20) for day, hour in hours])
    assert stays.fitted().resemblance.by_clock == by_clock
    outcomes, stay_h = stays.outcomes(make_car("a", 21), at(21)), 9 if by_clock else 11
    assert chance_within(outcomes, stay_h - 0.5) < 0.05 < 0.95 < chance_within(outcomes, stay_h + 0.5)


def test_the_slopes_are_those_of_the_losses():
    trial, blurring = fitting._Trial(table_of(office(habits=True, days=range(8)))), fitting._blurring(0.04)
    counts, bins = trial.counts(np.array(list(USUAL_WEIGHTS.values()))), trial.bins(0.5, 1.0)
    step = 1e-6 * counts * np.random.default_rng(0).normal(size=len(counts))
    (loss, slope), (moved, _) = (trial.loss(trial.histograms(c, bins), blurring) for c in (counts, counts + step))
    assert moved - loss == pytest.approx(slope.ravel()[bins] @ step, rel=1e-3)
    (loss, slope), (moved, _) = (trial.need_loss(c) for c in (counts, counts + step))
    assert moved - loss == pytest.approx(slope @ step, rel=1e-3)


def test_a_restart_predicts_the_same_as_learning_car_by_car():
    sessions = sorted(office(habits=True, days=range(-16, 3), drivers=4), key=lambda session: session.left_at)
    running, car = Stays(UTC), make_car("a", 56, driver="0")
    for session in sessions:
        running.add([session])
        running.outcomes(car, session.left_at)
    restarted = learned(sessions[::-1])
    assert running.fitted().resemblance == restarted.fitted().resemblance != Resemblance()
    first, second = (stays.outcomes(car, at(60)) for stays in (running, restarted))
    assert (first.stay_s.tolist(), first.chance.tolist()) == (second.stay_s.tolist(), second.chance.tolist())


def test_no_stay_is_foretold_from_one_that_had_not_ended():
    past, car = office(habits=True, days=range(-14, 1), drivers=4), make_car("a", 32, driver="0")
    forecasts = [
        learned([*past, stay(-30, leaves_h, 30, driver="0"), stay(33, leaves_h, 9, driver="0")]).outcomes(car, at(34))
        for leaves_h in (35, 47)
    ]
    assert forecasts[0].stay_s.tolist() == forecasts[1].stay_s.tolist()
    assert forecasts[0].chance.tolist() == forecasts[1].chance.tolist()


def test_the_usual_stay_of_a_session_knows_only_earlier_ones():
    sessions = [
        replace(s, connector=str(n % 3) if n % 5 else None) for n, s in enumerate(office(habits=True, drivers=5))
    ]
    table = table_of(sessions)
    assert table.usual_stays == pytest.approx([table.usual_stay(SessionRow(*row)) for row in table.rows])
    assert table.usual_stays[0] == pytest.approx(table.usual_stay(row_of(stay(0, 1, 1), UTC)))


def test_a_long_history_is_thinned_but_keeps_the_drivers_own_sessions():
    table = table_of(office(habits=True, drivers=200))
    rows, stands_for = table.compared_with(row_of(stay(8, 9, 1, driver="7"), UTC), 500)
    assert len(rows) < 650
    assert stands_for.sum() == pytest.approx(len(table), rel=0.15)
    assert np.count_nonzero(stands_for == 1) == len(DAYS)


def test_one_session_on_the_same_connector_is_too_little_to_wait_on():
    stays = learned([stay(-16, -7, 10, connector="C1/1", driver="x")])
    assert chance_within(stays.outcomes(make_car("a", connector="C1/1", driver="x"), at(8)), 4) > 0.3


@pytest.mark.parametrize("seed", range(6))
def test_odd_sessions_still_give_a_distribution(seed):
    rng = random.Random(seed)

    def odd(*usual):
        return rng.choice([*usual, *usual, 1e-6, 1e6])

    def declared():
        return rng.choice([None, at(odd(9.0, -1.0))]) if seed % 2 else None

    sessions = [
        stay(hour, hour + odd(3, 9), odd(0, 10), requested_kwh=odd(None, 9), max_kw=odd(None, 0, 7), full=hour % 5 > 0)
        for hour in (rng.randrange(-500, 0) if seed else -200 for _ in range(80))
    ]
    stays = learned([replace(session, declared_departure=declared()) for session in sessions])
    for _ in range(10):
        car = make_car("a", remaining_kwh=odd(None, 0, 5), delivered_kwh=odd(0, 5), leaves_at=declared())
        outcomes = stays.outcomes(car, at(8 + odd(0, 3)))
        assert outcomes.chance.sum() == pytest.approx(1)
        assert all(((values > 0) & (values < np.inf)).all() for values in (outcomes.stay_s, outcomes.need_kwh))
