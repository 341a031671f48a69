from datetime import UTC

import numpy as np
import pytest
from pydantic import TypeAdapter

from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.policies.adaptive.service import ServiceLevel, ServiceRecord
from tests.support.replays import at, make_car, stay

START = ServiceLevel(99).value


def after(cars, *, withheld_kw, full, risked_kw=0.0, driver=None):
    service, stays = ServiceLevel(99), Stays(UTC)
    for hour in range(cars):
        service.record_plan(at(hour), 3600, [make_car("a", hour)], np.array([withheld_kw]), np.array([risked_kw]))
        service.record_departures([stay(hour, hour + 1, 10, full=full, driver=driver)], stays)
    return service


def test_less_allowance_means_a_higher_value():
    values = [ServiceLevel(service_pct).value for service_pct in (90, 99, 99.9, 100)]
    assert values == pytest.approx([0.25, 2.3, 29.3, 1199.3])


def test_cars_that_leave_short_after_waiting_raise_the_value_up_to_a_limit():
    one, five, many, more = (after(cars, withheld_kw=8, full=False).value for cars in (1, 5, 400, 800))
    assert START < one < five < 3 * START
    assert many == pytest.approx(more) == pytest.approx(1199.3)


@pytest.mark.parametrize(("withheld_kw", "full"), [(8, True), (0, False)])
def test_waiting_that_cost_nothing_and_shortage_that_was_not_chosen_lower_it_to_a_floor(withheld_kw, full):
    assert after(60, withheld_kw=withheld_kw, full=full).value == 0.25


def test_a_risk_counts_before_it_has_come_true_but_only_for_a_car_that_waited():
    assert after(10, withheld_kw=8, full=True, risked_kw=1).value > START
    assert after(10, withheld_kw=0, full=True, risked_kw=1).value < START


@pytest.mark.parametrize("site_factor", [0.4, 1, 4])
@pytest.mark.parametrize("misjudged", [0.5, 2])
def test_losses_end_near_the_allowance_on_sites_that_differ_and_with_a_biased_forecast(site_factor, misjudged):
    service, stays, rng = ServiceLevel(99), Stays(UTC), np.random.default_rng(0)
    lost_kwh, cars = 0.0, 2000
    for number in range(cars):
        hour, chance = number / 2, min(site_factor * 0.033 / (service.value + 0.7) * 15 / 3, 1)
        service.record_plan(at(hour), 1800, [make_car("a", hour)], np.array([6]), np.array([6 * chance * misjudged]))
        short = rng.random() < chance
        service.record_departures([stay(hour, hour + 0.5, 15 - 3 * short, full=not short)], stays)
        lost_kwh += 3 * short
    assert 100 * lost_kwh / (15 * cars) == pytest.approx(1.1, abs=0.15)


def test_an_imported_log_leaves_it_alone():
    service = ServiceLevel(99)
    service.record_departures([stay(hour, hour + 1, 10, full=hour % 2 == 0) for hour in range(100)], Stays(UTC))
    assert service.value == START


def test_a_drivers_losses_fade_and_come_back_after_a_restart_without_their_name_being_stored():
    service, cars = after(1, withheld_kw=8, full=False, driver="CARD-7"), [make_car(0, driver="CARD-7"), make_car(1)]
    assert service.losses.factors(cars, at(0)) == pytest.approx([6, 1])
    assert service.losses.factors(cars, at(28 * 24)) == pytest.approx([3.5, 1])
    stored, restarted = TypeAdapter(ServiceRecord).dump_json(service.record()), ServiceLevel(99)
    assert b"CARD-7" not in stored
    restarted.restore(TypeAdapter(ServiceRecord).validate_json(stored))
    restarted.record_departures([stay(0, 1, 10, full=False, driver="CARD-7")], Stays(UTC))
    assert (restarted.value, *restarted.losses.factors(cars, at(0))) == pytest.approx((service.value, 6, 1))
