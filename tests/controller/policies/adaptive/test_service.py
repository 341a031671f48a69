from datetime import UTC

import numpy as np
import pytest

from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.policies.adaptive.service import ServiceLevel
from tests.support.replays import at, make_car, stay


def value_after(cars, *, withheld_kw, full, service_pct=99):
    service, stays = ServiceLevel(service_pct), Stays(UTC)
    for hour in range(cars):
        service.record_plan(at(hour), 3600, [make_car("a", hour)], np.array([withheld_kw]))
        service.record_departures([stay(hour, hour + 1, 10, full=full)], stays)
    return service.value


def test_less_allowance_means_a_higher_value():
    values = [ServiceLevel(service_pct).value for service_pct in (90, 99, 99.9, 100)]
    assert values == pytest.approx([0.25, 2.5, 25, 1000])


def test_cars_that_leave_short_after_waiting_raise_the_value_up_to_a_limit():
    assert 2.5 < value_after(1, withheld_kw=8, full=False) < value_after(5, withheld_kw=8, full=False) < 5
    assert value_after(200, withheld_kw=8, full=False) == pytest.approx(50)


@pytest.mark.parametrize(("withheld_kw", "full"), [(8, True), (0, False)])
def test_waiting_that_cost_nothing_and_shortage_that_was_not_chosen_lower_it_a_little(withheld_kw, full):
    assert value_after(200, withheld_kw=withheld_kw, full=full) == pytest.approx(1.75)


def test_an_imported_log_leaves_it_alone():
    service = ServiceLevel(99)
    service.record_departures([stay(hour, hour + 1, 10, full=hour % 2 == 0) for hour in range(100)], Stays(UTC))
    assert service.value == pytest.approx(2.5)
