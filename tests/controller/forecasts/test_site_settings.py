"""A site's kind, its weekend and its holidays. Monday 9 June 2025, day 7, is a holiday in Germany."""

import tomllib
from datetime import UTC, date

import numpy as np
import pytest
from pydantic import ValidationError

from classcharge.config import Site
from classcharge.config.tariff import TariffSettings
from classcharge.controller.forecasts.building import BuildingLoad
from classcharge.controller.forecasts.calendar import Calendar
from classcharge.controller.forecasts.demand import LearnedDemand
from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.model.demand import Classes
from classcharge.controller.policies import make_policy
from classcharge.controller.series import Series
from tests.support.docs import example
from tests.support.replays import at, commuters, make_car, make_site, make_snapshot, stay

WHIT_MONDAY = 7
EARLIER_HOLIDAYS = (-32, -4)
WORKDAYS = [day for day in range(-35, 7) if day % 7 < 5]
KEPT = [day for day in WORKDAYS if day not in EARLIER_HOLIDAYS]


def site_with(**keys):
    return make_site(10, site={"timezone": "UTC", "grid_limit_kw": 100, **keys})


def stays_of(sessions=(), **keys):
    stays = Stays(UTC)
    stays.add(sessions)
    stays.configure(site_with(**keys))
    return stays


def cars_on(stays, day):
    arrivals = stays.arrivals(at(24 * day), at(24 * day + 23.99))
    return arrivals.count if arrivals else 0.0


def is_holiday(site, *day):
    return Calendar.of(site).is_holiday(date(*day).toordinal() - 1)


def test_the_manuals_recipe():
    site = Site.model_validate(tomllib.loads(example("forecasts.md", "toml")))
    assert is_holiday(site, 2025, 6, 19)
    assert not is_holiday(site_with(timezone=site.premises.timezone), 2025, 6, 19)
    assert (site.premises.kind, Calendar.of(site).weekend) == ("workplace", {5, 6})


@pytest.mark.parametrize(
    ("keys", "country", "weekend"),
    [
        ({}, None, {5, 6}),
        ({"timezone": "Europe/Oslo"}, "NO", {5, 6}),
        ({"timezone": "Asia/Riyadh"}, "SA", {4, 5}),
        ({"timezone": "Asia/Riyadh", "country": "None"}, None, {5, 6}),
        ({"timezone": "Antarctica/Troll", "weekend": "Sun"}, "AQ", {6}),
        ({"country": "gb-sct"}, "GB-SCT", {5, 6}),
    ],
)
def test_the_calendar_comes_from_the_time_zone_unless_it_is_set(keys, country, weekend):
    assert Calendar.of(site_with(**keys)) == Calendar(frozenset(weekend), country)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"country": "Germany"}, 'a code such as "DE"'),
        ({"country": ""}, 'a code such as "DE"'),
        ({"country": "DE-XX"}, "DE has no region 'XX'; it has BB, "),
        ({"weekend": "Caturday"}, "not one of Mon"),
        ({"kind": "office"}, "workplace"),
    ],
)
def test_a_wrong_setting_says_what_would_be_right(keys, message):
    with pytest.raises(ValidationError, match=message):
        site_with(**keys)


def test_the_tariffs_holidays_count_and_the_countrys_do_not_reach_the_tariff():
    site = site_with(country="DE").model_copy(update={"tariff": TariffSettings(holidays=["2025-06-10"])})
    assert [is_holiday(site, 2025, 6, day) for day in (9, 10, 11)] == [True, True, False]
    assert site.tariff.holidays == {date(2025, 6, 10)}


def test_another_weekend():
    sessions = commuters([day for day in range(-7, 0) if day % 7 not in (4, 5)] + [0], 10)
    assert cars_on(stays_of(sessions, weekend="Fri-Sat"), 6) == pytest.approx(10, rel=0.02)
    assert cars_on(stays_of(sessions, weekend="Fri-Sat"), 5) < 0.5 < 2 < cars_on(stays_of(sessions), 5)


def test_earlier_holidays_tell_whether_the_site_keeps_them():
    kept, worked = (stays_of(commuters(days, 20), country="DE") for days in (KEPT, WORKDAYS))
    assert cars_on(kept, WHIT_MONDAY) < 3 < 14 < cars_on(worked, WHIT_MONDAY)
    assert cars_on(kept, 10) == pytest.approx(20, rel=0.02)
    assert cars_on(stays_of(commuters(KEPT, 20)), 10) < 18


def test_the_days_own_arrivals_overrule_them():
    kept, worked = (stays_of(commuters(days, 20), country="DE") for days in (KEPT, WORKDAYS))
    hour = 24 * WHIT_MONDAY + 8
    kept.observe([make_car(n, hour - 0.2) for n in range(10)], at(hour))
    worked.observe([], at(hour))
    assert worked.arrivals(at(hour), at(hour + 1)).count < 2 < 8 < kept.arrivals(at(hour), at(hour + 1)).count


def test_a_busy_morning_raises_the_arrivals_still_expected():
    stays = stays_of(commuters(WORKDAYS, 20))
    usual = stays.arrivals(at(176), at(177)).count
    stays.observe([make_car(n, 175.8) for n in range(30)], at(176))
    assert stays.arrivals(at(176), at(177)).count == pytest.approx(2 * usual, rel=0.1)


def test_a_car_on_a_holiday_that_is_kept_stays_as_at_the_weekend():
    weekends = [stay(24 * day + 8, 24 * day + 10, 10) for day in range(-35, 7) if day % 7 >= 5]
    sessions, car = commuters(KEPT, 6) + weekends, make_car("a", 24 * WHIT_MONDAY + 8)
    usual, holiday = (stays_of(sessions, country=code).outcomes(car, car.arrived_at) for code in ("none", "DE"))
    assert holiday.stay_s @ holiday.chance < 5 * 3600 < 8 * 3600 < usual.stay_s @ usual.chance


@pytest.mark.parametrize(("days", "morning_kw", "noon_kw"), [(KEPT, None, 7), (WORKDAYS, None, 31), (KEPT, 40, 34)])
def test_the_buildings_load_on_a_holiday(days, morning_kw, noon_kw):
    hourly = [40 if day in days and 6 <= hour < 18 else 5 for day in range(-35, 7) for hour in range(24)]
    building = BuildingLoad(UTC)
    building.add(Series.regular(at(-35 * 24), 3600, hourly + [5] * 6 + ([morning_kw] * 4 if morning_kw else [])))
    building.configure(site_with(country="DE"))
    forecast_kw = building.forecast_kw(at(24 * WHIT_MONDAY), 5, at(24 * WHIT_MONDAY + np.array([14.0, 38.0])))
    assert forecast_kw == pytest.approx([noon_kw, 40], abs=2)


def test_the_papers_demand_takes_on_a_new_calendar():
    demand, classes = LearnedDemand(UTC), Classes(5, 10, 3600)
    demand.add(commuters(KEPT, 20))
    before = demand.expected(at(24 * WHIT_MONDAY), 24, classes).arrivals.sum()
    demand.configure(site_with(country="DE"))
    assert demand.expected(at(24 * WHIT_MONDAY), 24, classes).arrivals.sum() < 3 < 15 < before


@pytest.mark.parametrize(
    ("kind", "hour", "median_h"), [("workplace", 8, 8), ("residential", 20, 12), ("depot", 18, 12), ("public", 13, 2)]
)
def test_a_kind_of_site_has_its_stays_and_arrivals(kind, hour, median_h):
    stays = stays_of(kind=kind)
    outcomes = stays.outcomes(make_car("a", hour), at(hour))
    assert 0.25 < outcomes.chance[outcomes.stay_s < 3600 * median_h].sum() < 0.75
    assert 4 < cars_on(stays, 0) < 13
    assert stays.arrivals(at(hour - 1), at(hour + 1)).count > cars_on(stays, 0) / 10


def test_the_sites_own_sessions_replace_its_kind():
    stays = stays_of([stay(24 * day + 8, 24 * day + 9, 5) for day in range(-21, 0) for _ in range(3)], kind="workplace")
    outcomes = stays.outcomes(make_car("a"), at(8))
    assert outcomes.chance[outcomes.stay_s < 7200].sum() > 0.85
    assert cars_on(stays, 0) == pytest.approx(3, rel=0.05)


def test_a_new_site_lets_a_car_wait_once_it_is_told_its_kind():
    snapshot = make_snapshot([make_car("a", 18)], 18, [0.1] * 18 + [0.6] + [0.1] * 5)
    policy = make_policy("adaptive", site_with())
    assert "a" in policy.plan(snapshot).charge_kw
    policy.configure(site_with(kind="depot"))
    assert "a" not in policy.plan(snapshot).charge_kw
