"""Meters that cannot be right, and the phases of the grid connection. The contract is 50 kW, or 72.5 A a phase."""

import math

import pytest

from classcharge.controller.readings import Readings
from classcharge.controller.regulator import Traits
from tests.support.power import Bench, site_of

METER = {"preset": "classcharge"}
A_PER_KW = 1000 / 230


def metered(tell, building_kw=30, reserve_kw=30, **sections):
    """`tell(bench, import_kw)` gives the readings."""
    premises = {"building_reserve_kw": reserve_kw} | sections.pop("premises", {})
    bench = Bench(
        site_of(sections.pop("chargers", 3), 50, premises=premises, **{"meter": [METER]} | sections), connect=False
    )
    bench.building_kw = building_kw
    bench.readings = lambda: tell(bench, bench.building_kw + bench.cars_kw())
    for index in range(len(bench.chargers)):
        bench.connect(index)
    bench.run(40)
    return bench


def plug_all(bench, seconds, **car):
    """Returns the import in each second."""
    imports_kw = []
    for index in range(len(bench.chargers)):
        bench.plug(index, **car)
    bench.plan(dict.fromkeys(range(len(bench.chargers)), 22.08), spare_kw=math.inf)
    bench.run(seconds, each_second=lambda: imports_kw.append(bench.building_kw + bench.cars_kw()))
    return imports_kw


def saying(reading):
    return lambda bench, import_kw: Readings(grid_kw=reading(bench, import_kw), grid_at=bench.now)


@pytest.mark.parametrize("reserve_kw", [0, 30])
def test_a_meter_with_the_wrong_sign_never_lets_the_limit_be_passed(reserve_kw):
    bench = metered(saying(lambda _, kw: -kw), reserve_kw=reserve_kw)
    imports_kw = plug_all(bench, 1800)
    assert max(imports_kw) <= 50
    assert imports_kw[-1] > 45
    assert bench.regulator.status.meter_faults == {None: "sign"}


@pytest.mark.parametrize(
    ("reading", "fault"), [(lambda *_: 3, "frozen"), (lambda b, kw: kw / 10 + b.now % 2 / 99, "low")]
)
def test_a_meter_that_shows_less_than_the_cars_draw_is_soon_distrusted(reading, fault):
    bench = metered(saying(reading))
    imports_kw = plug_all(bench, 3600)
    assert max(imports_kw[120:]) <= 50
    assert imports_kw[-1] > 45
    assert bench.regulator.status.meter_faults == {None: fault}


def test_a_meter_that_freezes_at_a_possible_value_is_distrusted_until_it_moves():
    frozen = []
    bench = metered(saying(lambda b, kw: frozen[0] if frozen else kw + b.now % 2 / 99), building_kw=10)
    plug_all(bench, 300)
    assert bench.cars_kw() > 36
    frozen.append(49)
    bench.building_kw = 30
    bench.run(330)
    assert (bench.regulator.status.meter_faults, bench.cars_kw() <= 20) == ({None: "frozen"}, True)
    frozen.clear()
    bench.building_kw = 10
    bench.run(400)
    assert (bench.regulator.status.meter_faults, bench.cars_kw() > 36) == ({}, True)


@pytest.mark.parametrize("pv", [{"preset": "classcharge", "peak_kw": 80}, {"peak_kw": 80}], ids=["late", "not read"])
def test_export_that_the_pv_can_explain_is_believed(pv):
    def tell(bench, import_kw):
        def pv_kw(at):
            return 70 if at // 200 % 2 else 5

        seen_kw = pv_kw(bench.now - 60) if "preset" in pv else 0
        return Readings(grid_kw=import_kw - pv_kw(bench.now), grid_at=bench.now, pv_kw=seen_kw)

    bench, faults = metered(tell, building_kw=0, pv=pv), []
    plug_all(bench, 1)
    bench.run(1800, each_second=lambda: faults.extend(bench.regulator.status.meter_faults))
    assert faults == []


def test_a_circuit_meter_with_the_wrong_sign_is_read_as_load():
    def tell(bench, _):
        return Readings(circuit_a={"feed": (-20 - sum(each.drawn_a(bench.now) for each in bench.chargers),) * 3})

    feed = {"circuits": [{"id": "feed", "limit_a": 40}], "meter": [METER | {"circuit": "feed"}]}
    bench = metered(tell, 0, 0, chargers=[{"circuit": "feed"}] * 2, **feed)
    assert 12 < max(plug_all(bench, 600)) * A_PER_KW / 3 <= 20
    assert bench.regulator.status.meter_faults == {"feed": "sign"}


def phases_a(bench):
    """The whole building is on L1."""
    cars_a = [sum(c.drawn_a(bench.now) for c in bench.chargers if phase in c.car_phases()) for phase in range(3)]
    return cars_a[0] + bench.building_kw * A_PER_KW, cars_a[1], cars_a[2]


def with_phases(bench, import_kw):
    return Readings(grid_kw=import_kw, grid_at=bench.now, grid_a=phases_a(bench))


@pytest.mark.parametrize(("premises", "limit_a"), [({}, 72.5), ({"phase_limit_a": 90}, 90)])
@pytest.mark.parametrize("circuit", [None, "feed"])
def test_no_phase_of_the_grid_connection_is_overloaded_by_an_unbalanced_building(premises, limit_a, circuit):
    wiring = {"chargers": [{"circuit": circuit}] * 3, "circuits": [{"id": "feed", "limit_a": 200}]}
    bench = metered(with_phases, building_kw=6, reserve_kw=0, premises=premises, **wiring)
    plug_all(bench, 300)
    bench.building_kw, on_l1_a = 12, []
    bench.run(600, each_second=lambda: on_l1_a.append(phases_a(bench)[0]))
    assert max(on_l1_a[20:]) <= limit_a
    assert on_l1_a[-1] > 0.95 * limit_a


@pytest.mark.parametrize("offline", [False, True])
def test_a_fallback_current_that_is_always_in_force_gives_way_to_the_building_too(offline):
    bench = metered(saying(lambda b, kw: kw + b.now % 2 / 99), fallback_current_a=8)
    bench.traits = [Traits(timed=False)] * 3
    for index in range(3):
        bench.connect(index)
    bench.building_kw = 32.5
    plug_all(bench, 300)
    assert bench.limits_a() == [8, 8, 8]
    if offline:
        bench.disconnect(0)
    bench.building_kw = 42
    bench.run(30)
    assert (sorted(bench.limits_a()), bench.status(2).reason) == ([0, 0, 8], "grid")
    bench.building_kw = 30
    bench.run(300)
    assert min(bench.limits_a()) >= 8


def test_a_single_phase_supply_carries_the_whole_contract_on_its_phase():
    wiring = {"chargers": [{"circuit": "feed", "phases": 1}] * 5, "circuits": [{"id": "feed", "limit_a": 220}]}
    bench = metered(with_phases, building_kw=5, reserve_kw=0, **wiring)
    plug_all(bench, 300)
    assert bench.limits_a() == [32] * 5


@pytest.mark.parametrize("rotation", ["L1L2L3", "L2L3L1"])
def test_a_three_phase_supply_is_not_taken_for_single_phase_while_two_phases_are_idle(rotation):
    def tell(bench, import_kw):
        on_l3_a = 1.0 if rotation == "L1L2L3" and not bench.cars_kw() else 0.0
        return Readings(grid_kw=import_kw, grid_at=bench.now, grid_a=(*phases_a(bench)[:2], on_l3_a))

    chargers = [{"circuit": "feed", "phases": 1, "rotation": rotation}] * 5
    bench = metered(tell, building_kw=0, reserve_kw=0, chargers=chargers, circuits=[{"id": "feed", "limit_a": 220}])
    plug_all(bench, 300)
    assert 68 < max(phases_a(bench)) <= 72.5
