from dataclasses import replace

import numpy as np
import pytest

from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Plan
from classcharge.errors import InputError
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.day import Day, DrawnArrival, draw_day
from classcharge.simulator.studies.indicators import INDICATORS, beside_fifs, margins, means, measure
from classcharge.simulator.studies.open_loop import perfect_foresight
from classcharge.simulator.studies.published import published
from classcharge.simulator.studies.simulation import simulate_day
from classcharge.simulator.studies.trials import Trial, play, study_policy
from tests.support.stages import small_hub


class Always:
    def __init__(self, charge_kw):
        self.charge_kw = charge_kw

    def plan(self, snapshot):
        return Plan(charge_kw={car.id: self.charge_kw for car in snapshot.cars})


def test_every_indicator_of_a_day_worked_out_by_hand():
    """One socket's worth of grid. PV stores 11 kWh in hour 0, so two cars charge in hour 1, and one in hour 2 and 3."""
    hub = small_hub(grid_limit_kw=11, price_per_kwh=[0.2], top_class=3, departure_probability=[0.5] * 4, gamma=1)
    stays = [(2, 2), (3, 3), (1, 1), (3, 4)]  # Entry class, and steps until it leaves.
    visits = [DrawnArrival(arrives_s=10, entry_class=need, patience=(steps - 0.5) * np.log(2)) for need, steps in stays]
    record = simulate_day(Day(hub, visits, np.append(11.0, np.zeros(23))), Fifs())
    assert record.cars_kw[:6].tolist() == [0, 22, 11, 11, 11, 0]
    satisfaction = (1 / 4 + 1 / 8 + 1 / 2 + 1 / 8) + (1 / 2 + 1 / 4 + 1 / 8) + (1 / 4 + 1 / 8) + 1 / 8
    assert measure(record) == pytest.approx(
        {
            "cost": 8.8,
            "energy_kwh": 55,
            "price_per_kwh": 0.16,
            "grid_energy_kwh": 44,
            "price_per_bought_kwh": 0.2,
            "local_energy_kwh": 11,
            "grid_peak_kw": 11,
            "battery_exchange_kwh": 22,
            "battery_max_exchange_kwh": 11,
            "cars": 4,
            "relative_delta_class_pct": 100 * (1 + 2 / 3 + 0 + 1 / 3) / 4,
            "fully_charged_pct": 25,
            "two_thirds_charged_pct": 75,
            "never_charged_pct": 25,
            "waiting_steps": 1,
            "objective": 8.8 - satisfaction,
        }
    )


def test_cars_leave_with_their_classs_probability_in_each_step():
    hub = small_hub(cars_per_day=5000, arrivals_per_hour=[1] + [0] * 23, departure_probability=[0, 0.3, 0, 0, 0])
    record = simulate_day(draw_day(hub.changed(entry_class_probability=[0, 1, 0, 0, 0]), 0), Always(0))
    assert record.parked[1:6] / 5000 == pytest.approx(0.7 ** np.arange(5), abs=0.02)


@pytest.mark.parametrize("name", ["fifs", "nominal", "robust", "largest_remainder"])
def test_energy_adds_up_and_the_limits_hold(name):
    hub = small_hub(grid_limit_kw=40)
    for run in range(5):
        day = draw_day(hub, 0, run)
        record = simulate_day(day, study_policy(name, Trial(hub, 0, run)))
        assert record.cars_kw.sum() == pytest.approx(sum(stay.car.delivered_kwh for stay in record.stays))
        assert record.cars_kw.sum() > 0 and record.grid_kw.max() <= 40 + 1e-6
        assert np.all(record.cars_kw <= record.grid_kw + day.pv_kw + record.battery_kw + 1e-6)
        assert np.diff(record.stored_kwh) == pytest.approx(-record.battery_kw[:-1])
        assert np.all(record.battery_kw >= -day.pv_kw)


def test_a_policy_that_breaks_the_grid_limit_is_stopped():
    with pytest.raises(InputError, match=r"Always draws .* above the limit of 20 kW"):
        simulate_day(draw_day(small_hub(grid_limit_kw=20), 0), Always(11))


def test_without_chance_in_departures_no_policy_beats_perfect_foresight_on_any_day():
    hub = small_hub(departure_rate=0, gamma=0.5)
    for run in range(5):
        bound = perfect_foresight(draw_day(hub, 0, run))["objective"]
        for name in ("fifs", "nominal", "robust", "largest_remainder"):
            assert bound <= play(Trial(hub, 0, run), name)["objective"] + 1e-6


def test_over_the_chance_in_departures_perfect_foresight_is_a_bound_on_the_mean():
    hub, rng = small_hub(grid_limit_kw=30, gamma=2), np.random.default_rng(0)
    day = draw_day(hub, 0)
    for name in ("fifs", "nominal"):
        objectives = []
        for _ in range(30):
            visits = [replace(visit, patience=rng.exponential()) for visit in day.visits]
            record = simulate_day(replace(day, visits=visits), study_policy(name, Trial(hub, 0, 0)))
            objectives.append(measure(record)["objective"])
        assert perfect_foresight(day)["objective"] < np.mean(objectives)


def test_with_nothing_to_gain_by_waiting_foresight_expects_what_fifs_does():
    hub = small_hub(grid_limit_kw=1e5, price_per_kwh=[0.01], pv_peak_kw=0, departure_rate=0.2, cars_per_day=3000)
    fifs, foresight = play(Trial(hub, 0, 0), "fifs"), play(Trial(hub, 0, 0), "perfect_foresight")
    for key in ("energy_kwh", "relative_delta_class_pct", "fully_charged_pct", "two_thirds_charged_pct", "objective"):
        assert foresight[key] == pytest.approx(fifs[key], rel=0.03)


def test_a_mean_has_students_interval_and_skips_what_is_undefined():
    days = [dict.fromkeys(INDICATORS) | {"cost": cost} for cost in (1, 2, 3, None)]
    assert (means(days)["cost"], means(days)["cars"]) == (2, None)
    assert margins(days)["cost"] == pytest.approx(4.3027 / 3**0.5, rel=1e-4)


def test_a_lower_cost_is_a_saving_also_where_prices_are_negative():
    day = dict.fromkeys(INDICATORS)
    assert beside_fifs(day | {"cost": -15}, day | {"cost": -10})["cost_saving_pct"] == 50


@pytest.mark.parametrize("name", ["june-leisure", "december-office", "vietnam-city"])
def test_fifs_is_near_the_papers(name):
    """The bounds leave room for the chance in eight days; tests.benchmarks.campaign plays a hundred."""
    ours = means([beside_fifs(day, day) for day in (play(Trial(BUILT_IN[name], 0, run), "fifs") for run in range(8))])
    paper = published(BUILT_IN[name], "fifs")
    assert ours["cost"] == pytest.approx(paper["cost"], rel=0.08)
    assert ours["energy_kwh"] == pytest.approx(paper["energy_kwh"], rel=0.05)
    assert ours["relative_delta_class_pct"] == pytest.approx(paper["relative_delta_class_pct"], abs=1.5)


def test_the_papers_figures_are_not_shown_beside_a_changed_scenario():
    assert published(BUILT_IN["june-city"].changed(gamma=1), "nominal") is None
