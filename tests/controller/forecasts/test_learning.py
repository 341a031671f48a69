import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from classcharge.controller.forecasts.building import BuildingLoad
from classcharge.controller.forecasts.demand import LearnedDemand
from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.model.demand import Classes
from classcharge.controller.policy import PastSession
from tests.support.replays import at, commuters, daily, make_car, stay

WORKDAYS = [day for day in range(-28, 0) if day % 7 < 5]


def learned(sessions, zone=UTC):
    stays = Stays(zone)
    stays.add(sessions)
    return stays


def means(outcomes):
    return outcomes.stay_s @ outcomes.chance / 3600, outcomes.need_kwh @ outcomes.chance


def test_arrivals_follow_the_hour_and_the_kind_of_day():
    stays = learned(commuters(WORKDAYS, 10))
    assert stays.arrivals(at(7), at(9)).count == pytest.approx(10, rel=0.02)
    assert stays.arrivals(at(5 * 24 + 7), at(5 * 24 + 9)).count < 0.5
    assert stays.arrivals(at(12), at(14)) is None


def test_recent_weeks_count_more():
    old, new = range(-56, -28), range(-28, 0)
    growing = learned(commuters(old, 2) + commuters(new, 10)).arrivals(at(7), at(9)).count
    shrinking = learned(commuters(old, 10) + commuters(new, 2)).arrivals(at(7), at(9)).count
    assert 2 < shrinking < 5 < 7 < growing < 10


def test_a_log_from_years_ago_still_counts():
    stays = learned(commuters(range(-1400, -1379), 10))
    assert stays.arrivals(at(7), at(9)).count == pytest.approx(10, rel=0.02)
    assert means(stays.outcomes(make_car("a"), at(8))) == pytest.approx((9, 15), rel=0.1)


def test_habits_keep_to_the_wall_clock_when_it_changes():
    zone = ZoneInfo("Europe/Berlin")
    monday = datetime(2025, 3, 31, 8, tzinfo=zone)
    arrivals = [(monday - timedelta(days)).timestamp() for days in range(2, 30)]
    stays = learned([PastSession(arrived_at=t, left_at=t + 3600, energy_kwh=5) for t in arrivals], zone)
    assert stays.arrivals(monday.timestamp() - 900, monday.timestamp() + 900).count == pytest.approx(1)
    assert stays.arrivals(monday.timestamp() + 2700, monday.timestamp() + 4500) is None


def test_a_car_can_only_turn_out_like_those_that_stayed_longer_and_took_more():
    kinds = ((10, 8), (17, 8), (17, 40))
    stays = learned([stay(24 * day + 8, 24 * day + leaves, kwh) for day in WORKDAYS for leaves, kwh in kinds * 3])
    assert means(stays.outcomes(make_car("a"), at(11))) == pytest.approx((6, 24), rel=0.02)
    assert means(stays.outcomes(make_car("a", delivered_kwh=10), at(11))) == pytest.approx((6, 30), rel=0.02)


def test_a_declaration_inherits_the_errors_of_earlier_ones():
    said = [stay(24 * d + 8, 24 * d + 17, 10, requested_kwh=20, declared_departure=at(24 * d + 15)) for d in WORKDAYS]
    outcomes = learned(said * 10).outcomes(make_car("a", remaining_kwh=22, leaves_at=at(15.5)), at(8))
    assert means(outcomes) == pytest.approx((9.5, 11), rel=0.02)


def test_a_car_that_left_unfinished_is_taken_to_want_what_its_like_did():
    stays = learned(
        [stay(24 * day + 8, 24 * day + leaves, kwh) for day in WORKDAYS for leaves, kwh in ((11, 20), (20, 60))]
    )
    cut_short = stay(8, 11, 2, full=False, driver="x")
    assert stays.unmet_kwh(cut_short) == pytest.approx(18, rel=0.02)
    assert stays.unmet_kwh(cut_short, 4) == pytest.approx(4)
    assert stays.unmet_kwh(replace(cut_short, full=True)) == 0
    stays.add([cut_short])
    assert stays.outcomes(make_car("a", 32, driver="x"), at(32)).need_kwh.min() > 19


def test_nonsense_teaches_nothing():
    stays = learned([stay(9, 8, 5), stay(8, 9, math.nan), stay(8, 9, -1), stay(8, 9, math.inf)])
    assert stays.arrived_since(0) == 0


def test_the_buildings_load_is_its_usual_day_and_a_fading_surprise():
    building = BuildingLoad(UTC)
    assert building.forecast_kw(at(3), 7, at(np.array([9.0]))) == [7]
    building.add(daily([5] * 8 + [40] * 10 + [5] * 6, -14, 14))
    forecast_kw = building.forecast_kw(at(3), 25, at(np.array([3.0, 5.0, 15.0, 23.0])))
    assert forecast_kw == pytest.approx([25, 5 + 20 / math.e, 40, 5], abs=0.1)


def test_the_papers_policies_get_arrivals_by_class_and_departures_by_hour():
    demand = LearnedDemand(UTC)
    demand.add([stay(24 * day + 8.5, 24 * day + 16.5, 19) for day in range(-28, 0) for _ in range(6)])
    expected = demand.expected(at(0), 24, Classes(5, 10, 3600))
    assert expected.arrivals[8, 2] == pytest.approx(expected.arrivals.sum()) == pytest.approx(6)
    assert expected.departure_probability[12, 0] < 0.01 < 0.8 < expected.departure_probability[16, 0]
