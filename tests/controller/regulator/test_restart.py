"""A restart on a site that is at its limit. The contract is 50 kW, and the building takes 15 kW of it."""

import math
from dataclasses import asdict

import pytest

from classcharge.controller.readings import Readings
from tests.support.power import Bench, site_of

METER = {"preset": "classcharge"}
A_PER_KW = 1000 / 230 / 3
SUPPLIES = {
    "the grid": ({"meter": [METER]}, 50, lambda kw, now: Readings(grid_kw=kw, grid_at=now)),
    "its phases": (
        {"meter": [METER]},
        50,
        lambda kw, now: Readings(grid_kw=kw, grid_at=now, grid_a=(kw * A_PER_KW,) * 3),
    ),
    "a circuit": (
        {"meter": [METER | {"circuit": "feed"}], "circuits": [{"id": "feed", "limit_a": 72.5}]},
        1000,
        lambda kw, _: Readings(circuit_a={"feed": (kw * A_PER_KW,) * 3}),
    ),
}


@pytest.fixture(params=SUPPLIES)
def bench(request):
    sections, limit_kw, reading = SUPPLIES[request.param]
    sections = {"circuits": [{"id": "feed", "limit_a": 200}]} | sections
    bench = Bench(site_of([{"circuit": "feed"}] * 3, limit_kw, **sections), connect=False)
    bench.building_kw = 15
    bench.readings = lambda: reading(bench.building_kw + bench.cars_kw() + bench.now % 2 / 99, bench.now)
    for index in range(3):
        bench.connect(index)
    bench.run(40)
    for index in range(3):
        bench.plug(index, max_a=16)
    plan_all(bench)
    bench.run(600)
    assert bench.cars_kw() == pytest.approx(33.12)
    return bench


def plan_all(bench):
    bench.plan(dict.fromkeys(range(3), 22.08), spare_kw=math.inf)


def restart(bench, down_s=0):
    """The chargers come back one by one. Returns the cars' power in each second of the next five minutes."""
    powers_kw = []
    bench.now += down_s
    bench.restart()
    plan_all(bench)
    for index in range(3):
        bench.run(3, each_second=lambda: powers_kw.append(bench.cars_kw()))
        bench.connect(index)
    bench.run(300, each_second=lambda: powers_kw.append(bench.cars_kw()))
    return powers_kw


def test_no_car_is_turned_down_although_the_meter_cannot_tell_it_from_other_load(bench):
    assert min(restart(bench)) == pytest.approx(33.12)


@pytest.mark.parametrize("bench", ["the grid"], indirect=True)
def test_cars_are_told_from_other_load_again_once_their_meter_values_come(bench):
    restart(bench)
    assert bench.regulator.status.building_kw == pytest.approx(15, abs=0.1)


def test_cars_are_turned_down_if_the_building_has_grown_meanwhile(bench):
    bench.building_kw = 30
    powers_kw = restart(bench)
    assert max(powers_kw[30:]) <= 20
    assert powers_kw[-1] > 16


def test_grants_that_have_ended_meanwhile_are_no_claim(bench):
    bench.building_kw = 30
    assert max(restart(bench, down_s=7200)) <= 20


def test_a_record_can_be_read_by_a_node_of_the_first_release(bench):
    """That passes each limit and the traits on as keyword arguments."""
    record = bench.regulator.record("CP0/1")
    limit_keys = {"slot", "amperes", "phases", "start", "end", "grant", "leased", "replaced"}
    assert [set(piece) for piece in record.pieces] == [limit_keys]
    assert set(asdict(record.traits)) == {
        *("slot", "timed", "watts", "step_a", "keeps_limit", "holds_offline", "resend_after_resume"),
        *("min_write_interval_s", "writes_per_day"),
    }


def test_a_full_car_takes_nothing_from_the_others(bench):
    bench.chargers[0].car.max_a, bench.chargers[1].car.max_a = 0, 32
    bench.run(1500)
    before_kw = bench.cars_kw()
    assert bench.status(0).full
    assert min(restart(bench)) == pytest.approx(before_kw)
