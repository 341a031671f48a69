"""The guard with a battery that idles until it is needed, and then ramps."""

import random

import pytest

from classcharge.controller.readings import Readings
from tests.support.power import Bench, site_of

LIMIT_KW = 50
BATTERY = {"capacity_kwh": 400, "max_power_kw": 40, "preset": "classcharge"}


class Plant:
    def __init__(self, cars, stated, real):
        battery = BATTERY | {"ramp_kw_per_s": stated}
        self.bench = Bench(site_of(cars, LIMIT_KW, meter={"preset": "classcharge"}, battery=battery), connect=False)
        self.bench.readings = self._readings
        self.ramp, self.battery_kw, self.building_kw = real, 0.0, 0.0
        self.over_s = self.longest_over_s = self.distrusted_s = 0
        for index in range(cars):
            self.bench.connect(index)
        self.run(5)
        for index in range(cars):
            self.bench.plug(index)

    def run(self, seconds):
        self.bench.run(seconds, meter_every_s=10, each_second=self._step)

    def _readings(self):
        return Readings(
            grid_kw=self.bench.cars_kw() + self.building_kw - self.battery_kw + self.bench.now % 2 / 100,
            grid_at=self.bench.now,
            battery_kw=self.battery_kw,
            steered_kw=self.battery_kw,
            battery_kwh=300,
            battery_capacity_kwh=400,
            battery_max_kw=40,
        )

    def _step(self):
        status = self.bench.regulator.status
        self.battery_kw += min(max((self.bench.regulator.battery_kw or 0) - self.battery_kw, -self.ramp), self.ramp)
        self.over_s = self.over_s + 1 if self._readings().grid_kw > LIMIT_KW + 0.1 else 0
        self.longest_over_s = max(self.longest_over_s, self.over_s)
        self.distrusted_s += status.battery_distrusted


@pytest.mark.parametrize(("stated", "is_trusted"), [(0.4, True), (0.7, True), (1, False), (None, False)])
def test_a_battery_is_trusted_while_it_keeps_to_half_of_its_stated_ramp(stated, is_trusted):
    plant = Plant(4, stated, real=0.4)
    plant.run(60)
    plant.building_kw = 20
    plant.run(60)
    assert (plant.distrusted_s == 0) == is_trusted


def test_cars_come_to_get_as_much_from_a_slow_battery_as_from_a_quick_one():
    slow, quick = Plant(4, 0.4, real=0.4), Plant(4, None, real=100)
    slow.run(300)
    quick.run(300)
    assert slow.bench.cars_kw() == quick.bench.cars_kw() > LIMIT_KW + 15
    assert 0 < slow.longest_over_s <= 10


def test_a_battery_that_stalls_on_its_ramp_is_distrusted_within_5_s():
    plant = Plant(2, 0.4, real=0.4)
    plant.run(60)
    plant.building_kw = 30
    plant.run(6)
    assert plant.distrusted_s == 0 < plant.battery_kw
    plant.ramp = 0
    plant.run(6)
    assert plant.distrusted_s


@pytest.mark.parametrize("seed", range(12))
def test_import_is_back_under_the_limit_within_20_s_of_any_step_that_cars_can_make_room_for(seed):
    draw = random.Random(seed)
    ramp = draw.choice([0.1, 0.4, 2])
    plant = Plant(draw.randint(2, 5), ramp, real=ramp)
    for _ in range(6):
        plant.run(draw.randint(40, 200))
        plant.building_kw, plant.over_s = draw.uniform(0, 45), 0
    plant.run(60)
    assert 0 < plant.longest_over_s <= 20
    assert plant.distrusted_s == 0
