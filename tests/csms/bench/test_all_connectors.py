"""Chargers with several connectors, judged also by the limits that the simulated charger really holds."""

import asyncio
from dataclasses import replace

import pytest

from classcharge.config.ocpp import Ocpp
from classcharge.config.premises import Charger
from classcharge.config.safety import Safety
from classcharge.csms.bench.ammeter import summed
from classcharge.csms.bench.options import BenchOptions
from classcharge.csms.bench.together import shares
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.smart_charging import SmartCharging
from tests.support.bench import CAR, OPTIONAL, Absent, bench, having, proposed
from tests.support.ocpp_rig import PASSWORD, both_versions

SHORT = OPTIONAL - {"together"}


def dual(personality="standard", version="1.6", *, connectors=2, skip=SHORT, **options):
    """The report, with `most_a` for the highest sum of the limits since each connector had one."""
    sums_a = [0]

    async def watch(world, said, test):
        station = world.charger("CP1")
        while not test.done():
            if {profile.connector_id for profile in station.profiles} >= {each.id for each in station.connectors}:
                sums_a.append(sum(each.limit_a for each in station.connectors))
            await world.clock.sleep(1)

    options = {"wiring": {"connectors": connectors}, "meanwhile": watch} | options
    report = bench(personality, version, all_connectors=True, skip=skip, **options)
    limits_a = [connector.limit_a for connector in report["hands"].connector.station.connectors]
    return report | {"most_a": max(sums_a), "final_a": limits_a}


def offering(monkeypatch, fault):
    """Each connector offers what `fault` makes of its own limit, the other's, and whether its own is the newer."""
    offered = SmartCharging.offered

    def faulty(self, connector, specified, now):
        other = self._connectors[2 - connector.id]
        limit = offered(self, connector, specified, now)
        newest = max(self.profiles, key=lambda profile: profile.received_at, default=None)
        is_newer = newest is None or newest.connector_id == connector.id
        return limit._replace(current_a=fault(limit.current_a, self.specified(other, now).current_a, is_newer))

    monkeypatch.setattr(SmartCharging, "offered", faulty)


@both_versions
def test_a_sound_charger_passes_on_each_connector_and_on_both(version):
    report = dual(version=version, skip=frozenset())
    assert {step["verdict"] for step in report["steps"]} == {"pass"}
    assert {"connectors", "reboot/1", "reboot/2", "together", "stop/1", "stop/2"} <= report["by_name"].keys()
    assert report["hands"].tasks == ["plug-in", "power-cycle", "unplug", "plug-in", "power-cycle", "plug-in"]
    assert (report["by_name"]["together"]["figures"], report["most_a"]) == ({"sum_a": 16}, 16)
    assert (report["connector_ids"], report["left_at_zero"], report["final_a"]) == ([1, 2], True, [0, 0])


FAULTS = {
    "the newest limit for both": (
        lambda own, other, is_newer: own if is_newer else other,
        "connector 2 draws 16.0 A under a limit of 0 A, and together they draw 32.0 A of the 16 A granted. "
        "It seems to share one limit",
    ),
    "the lower limit for both": (
        lambda own, other, _: min(own, other or own),
        "connector 1 draws 6.0 A under a limit of 10 A while others draw, and 16.0 A alone. It seems to share one",
    ),
    "swapped": (lambda own, other, _: other, "mix its connectors up: the limit of connector 1 acts there instead"),
    "a little too much on each": (
        lambda own, other, _: own + 1 if own else 0,
        "each is within a meter's error of its limit, but together they draw 18.0 A of the 16 A granted",
    ),
    "no limit while both draw": (
        lambda own, other, _: 32 if own and other else own,
        "together they draw 64.0 A of the 16 A granted",
    ),
}


@both_versions
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_shows_only_with_two_cars_fails_together(monkeypatch, name, version):
    fault, told = FAULTS[name]
    offering(monkeypatch, fault)
    report = dual(version=version)
    assert list(having(report, "fail")) == ["together"] and told in having(report, "fail")["together"]
    assert (report["most_a"], report["final_a"]) == (16, [0, 0])


@pytest.mark.parametrize(("name", "verdict"), [(None, "pass"), ("the newest limit for both", "fail")])
def test_adapters_with_no_load_are_read_by_hand(monkeypatch, name, verdict):
    if name:
        offering(monkeypatch, FAULTS[name][0])
    assert dual(car=Car(need_kwh=0), by_hand=True)["result"] == verdict


@pytest.mark.parametrize(
    ("name", "version"),
    [("energy-only", "1.6"), ("starts-on-current", "2.0.1"), ("stops-on-zero", "1.6"), ("slow-flash", "2.0.1")],
)
def test_an_odd_charger_passes_together(name, version):
    report = dual(name, version)
    assert (report["by_name"]["together"]["verdict"], report["most_a"], report["final_a"]) == ("pass", 16, [0, 0])


@both_versions
def test_connectors_are_found_without_a_site_file_and_a_larger_total_is_used(version):
    report = dual(version=version, connectors=3, charger=Charger(id="CP1", password=PASSWORD), total_a=32)
    assert (report["result"], having(report, "warn"), report["most_a"]) == ("pass", {}, 32)
    assert (report["connector_ids"], report["final_a"]) == ([1, 2, 3], [0, 0, 0])


def test_a_total_that_is_too_low_for_all_is_pointed_out():
    report = dual(connectors=3)
    assert "only 2 of 3 drew at once. --total-current 22 lets all draw" in having(report, "warn")["together"]
    assert report["most_a"] == 16


def test_a_car_that_needs_eight_amperes_is_not_blamed_on_the_charger():
    car = replace(CAR, min_current_a=8)
    assert "--total-current 20" in having(dual(car=car), "unknown")["together"]
    assert dual(car=car, total_a=20)["result"] == "pass"


def test_cars_that_stay_plugged_in_are_spared_the_outages():
    def plug_both(station):
        for connector in station.connectors:
            connector.plug(CAR, None)

    report = dual(operator=Absent, before=plug_both, skip=SHORT - {"link-loss"})
    assert (report["result"], report["most_a"]) == ("pass", 16)
    assert "connector 2 is in use" in having(report, "skipped")["link-loss/1"]


def test_no_second_car_is_started_beside_one_that_ignores_its_limit():
    report = dual("ignores-limits")
    assert "limits that act on connector 1" in having(report, "skipped")["together"]
    assert report["hands"].tasks == ["plug-in", "unplug", "plug-in"]


def test_none_gets_current_if_one_cannot_be_put_at_zero(monkeypatch):
    install = SmartCharging.install
    monkeypatch.setattr(SmartCharging, "install", lambda self, payload, number: install(self, payload, number**2))
    report = dual()
    assert "connector 2 cannot be put at 0 A" in having(report, "fail")["connectors"]
    assert (list(having(report, "pass")), report["left_at_zero"]) == (["connect"], False)
    assert {limit["limit_a"] for limit in report["limits"]} == {0}


def test_the_slower_connector_decides_the_proposal():
    class Slower(Absent):
        async def do(self, task, connector_id):
            self.car = replace(CAR, reaction_s=70 - 20 * connector_id)
            return await super().do(task, connector_id)

    report = dual(operator=Slower, skip=OPTIONAL)
    assert list(having(report, "fail")) == ["limit-steps/1", "limit-steps/2"]
    assert proposed(report) == {"safety": {"settle_s": 60}}


def test_a_charger_with_one_connector_has_nothing_to_do_together():
    report = dual(connectors=1)
    assert (report["result"], having(report, "skipped")["together"]) == ("pass", "it has one connector")


@pytest.mark.parametrize("when", ["it has just connected", "both draw"])
def test_an_interruption_leaves_every_connector_at_zero(when):
    async def interrupt(world, said, test):
        station = world.charger("CP1")
        if when == "both draw":
            await world.until(lambda: all(connector.current_a for connector in station.connectors), 3600)
        else:
            await world.until(lambda: station.online)
            await world.clock.sleep(2)
        test.cancel()
        await asyncio.wait([test])

    report = dual(meanwhile=interrupt)
    assert having(report, "unknown")["together"] == "the test was interrupted"
    assert (report["left_at_zero"], report["final_a"]) == (True, [0, 0])


def test_shares_fit_the_total_and_one_stands_out():
    options = BenchOptions(charger=Charger(id="CP"), ocpp=Ocpp(), safety=Safety())
    for high_a in (10, 11, 16, 32):
        for total_a in range(max(16, high_a), 100):
            for count in range(2, 9):
                first, *others = shares(replace(options, high_a=high_a, total_a=total_a), count)
                assert len(others) == count - 1 and others[0] >= 6
                assert max(others) + 4 <= first <= high_a and first + sum(others) <= total_a
                assert all(others) == (total_a >= 6 * count + 4)


def test_a_sum_is_of_each_connectors_latest_reading_while_that_lasts():
    readings = [(0, 1, 10), (2, 1, 9), (9, 1, 8), (1, 2, 6), (2, 2, 5)]
    assert summed(readings) == [(0, 10), (1, 16), (2, 14), (9, 13)]
    assert summed(readings, lasts_s=6)[-1] == (9, 8)
