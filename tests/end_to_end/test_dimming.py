"""The grid operator's signal against the simulator's ground truth, through websockets, MQTT and the store."""

from itertools import pairwise

import pytest

from classcharge.config.grid_operator import GridOperator
from classcharge.controller.series import Series
from classcharge.csms.grid_operator.record import power_of
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.faults import Fault
from classcharge.simulator.live.visits import Visit
from tests.support.hub import played, site
from tests.support.ocpp_rig import START
from tests.support.waiting import eventually

CONTACT = {"topic": "box/contact"}
HUNGRY = Car(need_kwh=1000, reaction_s=10)
BATTERY = {"capacity_kwh": 400, "max_power_kw": 120}
FOR_48_KW = 4.2 + 47 * 0.45 * 4.2
FOR_49_KW = 4.2 + 48 * 0.45 * 4.2
FOR_10_KW = 21.21


@pytest.fixture(autouse=True)
def keep_the_contact(monkeypatch):
    """The demo would take it out, since it is an address of the real site."""
    monkeypatch.setattr(GridOperator, "without_contact", lambda self: self)


def cars(count, car=HUNGRY):
    return [Visit(START + index / 4, car, token=f"T{index}") for index in range(count)]


def steady(kw):
    return Series.of([(START - 3600, START + 86_400, kw)])


def hub(chargers, **sections):
    return site(chargers, site={"grid_limit_kw": 400, "building_reserve_kw": 50}, grid_operator=CONTACT, **sections)


async def switch(performance, closed):
    live, clock = performance.live, performance.clock
    with clock.hold():
        live.mqtt.publish(CONTACT["topic"], "on" if closed else "off")
        await eventually(lambda: live.dimmer.contact.is_closed(clock.now()) is closed)


class Truth:
    """Each change in what cars and a charging battery really draw from the grid."""

    def __init__(self, performance):
        self.grid, self._clock = performance.world.grid, performance.clock
        self._since, self._changes, notify = self._clock.now(), [], self.grid.on_change
        self.grid.on_change = lambda: (notify(), self._note())
        self._note()

    @property
    def drawn_kw(self):
        return min(max(0.0, self.grid.import_kw), self.grid.cars_kw + max(0.0, -self.grid.battery_kw))

    def mean_kw(self, start, end):
        return Series.of(
            [(at, until, kw) for (at, kw), (until, _) in pairwise([*self._changes, (end + 3600, 0)]) if until > at]
        ).means(start, end - start, 1)[0]

    def under_after_s(self, limit_kw):
        """From when on it has stayed under the limit."""
        assert self.drawn_kw <= limit_kw + 1e-6
        over = [index for index, (_, kw) in enumerate(self._changes) if kw > limit_kw + 1e-6]
        return self._changes[over[-1] + 1][0] - self._since if over else 0.0

    def _note(self):
        self._changes.append((self._clock.now(), self.drawn_kw))


@pytest.mark.parametrize(
    ("sections", "pv_kw", "limit_kw", "cars_kw"),
    [
        ({}, 0, FOR_48_KW, 88),
        ({"pv": {"peak_kw": 150}}, 120, FOR_48_KW, 135),
        ({"pv": {"peak_kw": 150}, "battery": BATTERY}, 120, FOR_49_KW, 195),
    ],
    ids=["alone", "with PV", "with PV and a battery"],
)
def test_a_closed_contact_dims_48_connectors_within_a_minute_and_leaves_the_building(
    sections, pv_kw, limit_kw, cars_kw
):
    async def test(performance):
        await performance.clock.sleep(130.1)
        truth = Truth(performance)
        assert truth.drawn_kw > 3 * limit_kw
        await switch(performance, True)
        await performance.clock.sleep(200)
        print(f"under {limit_kw:.2f} kW after {truth.under_after_s(limit_kw):.1f} s; cars {truth.grid.cars_kw:.1f} kW")
        assert truth.under_after_s(limit_kw) <= 60
        # Had the limit been put on the whole connection, or nothing been added, the cars would have far less.
        assert truth.grid.cars_kw >= cars_kw
        assert truth.grid.building_kw == 44
        event = performance.live.dimmer.record.event
        assert (event.source, event.limit_kw) == ("mqtt", pytest.approx(limit_kw))
        assert event.complied_after_s == pytest.approx(truth.under_after_s(limit_kw), abs=10)
        *_, (start, last) = (await power_of(performance.live.store, event.id)).items()
        assert last.drawn_kw == pytest.approx(truth.mean_kw(start, start + last.duration_s), rel=0.1, abs=2)
        assert not performance.live.alarms.active
        assert performance.world.grid.overloads == []

    script = {"visits": cars(48), "building_kw": steady(44), "pv_kw": steady(pv_kw), "battery_kwh": 300}
    played(test, hub([{"connectors": 2}] * 24, **sections), **script)


@pytest.mark.parametrize("loss", ["PV", "meter_outage", "broker_outage", "offline"])
def test_what_rests_on_surplus_ends_with_it_or_with_the_readings(loss):
    async def test(performance):
        world, clock = performance.world, performance.clock
        await switch(performance, True)
        await clock.sleep(200)
        assert world.grid.cars_kw > 55
        truth = Truth(performance)
        if loss != "PV":
            world.inject(Fault(clock.now(), loss, duration_s=7200))
        world.devices.set_pv(0)
        await clock.sleep(200)
        assert truth.under_after_s(FOR_10_KW) <= (performance.live.site.safety.lease_s if loss == "offline" else 60)
        assert loss == "offline" or world.grid.cars_kw > 18

    played(test, hub(10, pv={"peak_kw": 100}), visits=cars(10), building_kw=steady(20), pv_kw=steady(80))


def test_fallback_currents_keep_to_the_limit_through_an_outage_and_come_back_after_it():
    async def test(performance):
        world, clock = performance.world, performance.clock
        await switch(performance, True)
        await clock.sleep(60)
        truth = Truth(performance)
        world.inject(Fault(clock.now(), "offline", duration_s=700))
        await clock.sleep(690)
        assert truth.under_after_s(FOR_10_KW) == 0
        assert sorted(connector.current_a for connector in world.connectors) == [0] * 5 + [6] * 5
        await switch(performance, False)
        await clock.sleep(200)
        world.inject(Fault(clock.now(), "offline", duration_s=700))
        await clock.sleep(690)
        assert [connector.current_a for connector in world.connectors] == [6] * 10

    played(test, hub([{"fallback_current_a": 6}] * 10, safety={"handover_s": 600}), visits=cars(10))


def test_a_battery_charges_from_the_grid_only_with_what_the_cars_leave():
    async def test(performance):
        world, clock = performance.world, performance.clock
        await clock.sleep(100)
        assert world.grid.battery_kw < -50
        truth = Truth(performance)
        await switch(performance, True)
        await clock.sleep(100)
        assert truth.under_after_s(FOR_10_KW) <= 5
        assert truth.drawn_kw > 0.9 * FOR_10_KW
        truth = Truth(performance)
        world.connectors[0].plug(Car(need_kwh=100, max_current_a=16), "LATE")
        await clock.sleep(100)
        assert world.grid.cars_kw > 4
        assert truth.under_after_s(FOR_10_KW) <= 5

    prices = Series.of([(START - 3600, START + 3600, 0.05), (START + 3600, START + 2 * 86_400, 0.5)])
    settings = hub(9, battery=BATTERY | {"grid_charging": True}, control={"policy": "adaptive"})
    played(test, settings, building_kw=steady(44), prices=prices)


def test_a_charger_that_ignores_its_limit_is_named_in_the_alarm_and_shows_in_the_record():
    async def test(performance):
        live = performance.live
        await performance.clock.sleep(100)
        await switch(performance, True)
        await performance.clock.sleep(200)
        message = live.alarms.active["dimming_exceeded:"].message
        assert "draw 22.1 kW from the grid, and the grid operator allows 7.56 kW" in message
        assert "Drawing more than their limits: CP001/1." in message
        assert performance.world.connectors[1].current_a == 0
        assert live.dimmer.record.event.over_limit_s > 120

    played(test, hub(2), visits=cars(2), personalities={"CP001": "ignores-limits"})


def before_a_limit(settings, need_kwh, *, announced, until_s=2990, **script):
    """A car leaves after 50 minutes, and nothing may be imported from the 20th to the 45th."""

    async def test(performance):
        await performance.clock.sleep_until(START + (0 if announced else 1200))
        await performance.live.announcements.announce("operator", START + 1200, 0, 1500)
        await performance.clock.sleep_until(START + until_s)
        return performance.world.live()

    car = Car(need_kwh=need_kwh, max_current_a=16)
    visit = Visit(START, car, token="T", declared_kwh=need_kwh, declared_departure=START + 3000)
    settings = site([{"max_current_a": 16}], control={"policy": "adaptive"}, **settings)
    return played(test, settings, visits=[visit], **script)


def test_a_car_that_would_fall_short_is_charged_before_an_announced_limit():
    prices = Series.of([(START - 3600, START + 900, 0.5), (START + 900, START + 2 * 86_400, 0.1)])
    assert before_a_limit({}, 3.5, announced=False, prices=prices).energy_delivered_kwh < 3
    assert before_a_limit({}, 3.5, announced=True, prices=prices).energy_delivered_kwh == pytest.approx(3.5)


def test_the_battery_is_filled_before_an_announced_limit():
    battery = {"capacity_kwh": 20, "max_power_kw": 30, "grid_charging": True, "round_trip_efficiency": 0.9}
    assert before_a_limit({"battery": battery}, 8, announced=False, until_s=1200).battery_kwh < 0.5
    # The 25 minutes outside the limit give the car 4.6 kWh at most.
    assert before_a_limit({"battery": battery}, 8, announced=True).energy_delivered_kwh == pytest.approx(8)
