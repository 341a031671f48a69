import random
from dataclasses import replace
from datetime import UTC

import numpy as np

from classcharge.controller.forecasts import stays as stays_module
from classcharge.controller.forecasts.stays import Stays
from tests.support.replays import KW, at, make_car, stay


def garage(days=range(-28, 0)):
    """All stay about as long. On the first two connectors the need fills the stay, and on the others it is small."""
    draw = random.Random(0).uniform
    stays_h = {(day, n): draw(5, 9) for day in days for n in range(6)}
    return [
        stay(24 * day + 8, 24 * day + 8 + hours, KW * (hours - 0.2 if n < 2 else draw(1, 2)), connector=f"C{n}")
        for (day, n), hours in stays_h.items()
    ]


def learned(sessions):
    stays = Stays(UTC)
    stays.add(sessions)
    return stays


def chance_that_an_hour_is_too_long(stays, connector):
    outcomes = stays.outcomes(make_car("a", connector=connector), at(8))
    return outcomes.chance @ (outcomes.stay_s / 3600 - outcomes.need_kwh / KW < 1)


def test_it_tells_the_cars_that_cannot_wait_from_those_that_can():
    stays = learned(garage())
    assert stays.fitted().forest is not None
    assert chance_that_an_hour_is_too_long(stays, "C0") > 0.9
    assert chance_that_an_hour_is_too_long(stays, "C5") < 0.05


def test_a_restart_grows_the_same_forest():
    sessions, running, car = garage(), Stays(UTC), make_car("a", connector="C1")
    for first in range(0, len(sessions), 84):
        running.add(sessions[first : first + 84])
        running.outcomes(car, at(8))
    first, second = (stays.outcomes(car, at(9)) for stays in (running, learned(sessions)))
    assert (first.stay_s.tolist(), first.need_kwh.tolist()) == (second.stay_s.tolist(), second.need_kwh.tolist())


def test_an_absurd_request_in_a_log_stops_no_forecast():
    first, *others = garage()
    outcomes = learned([replace(first, requested_kwh=1e39), *others]).outcomes(make_car("a"), at(8))
    assert np.isfinite([outcomes.stay_s, outcomes.need_kwh, outcomes.chance]).all()


def test_a_site_that_keeps_all_it_can_is_not_fitted_again_for_each_session(monkeypatch):
    monkeypatch.setattr(stays_module, "KEPT_SESSIONS", 30)
    monkeypatch.setattr(stays_module, "_PRECEDENT_SESSIONS", 12)
    *sessions, last = garage(range(-3, 4))
    stays = learned(sessions)
    fitted = stays.fitted()
    stays.add([last])
    assert stays.fitted() is fitted
