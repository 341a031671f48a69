import asyncio
import tomllib
from dataclasses import replace

import pytest

from classcharge.config.premises import Charger
from classcharge.csms.bench.plan import STEPS
from classcharge.csms.bench.report import proposal_toml
from classcharge.csms.ocpp.dialects import resolve_dialect
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.personality import personalities
from tests.support.bench import CAR, FAULTS, Absent, Clamp, Hands, bench, having, like, proposed
from tests.support.ocpp_rig import both_versions

DIALECTS = {
    "watts-only": {"unit": "W"},
    "spreads-watts": {"unit": "W"},
    "starts-on-current": {"starts_on_current": True},
    "rejects-tx-profile": {"purpose": "default"},
    "relative-only": {"kind": "relative"},
    "slow-flash": {"min_write_interval_s": 60},
}


async def queue_nothing(world, said, test):
    station = world.charger("CP1")
    report_sample = station.endpoint.report_sample
    station.endpoint.report_sample = lambda *arguments: station.online and report_sample(*arguments)


@both_versions
def test_a_sound_charger_passes_every_step_and_is_left_at_zero(version):
    report = bench(version=version)
    assert list(having(report, "pass")) == list(STEPS)
    assert (report["result"], report["ocpp_version"], proposed(report)) == ("pass", version, {})
    assert report["hands"].tasks == ["plug-in", "power-cycle"]
    figures = report["by_name"]["limit-steps"]["figures"]
    assert CAR.reaction_s <= figures["lower_s"] <= CAR.reaction_s + 2
    assert CAR.start_delay_s <= report["by_name"]["pause-resume"]["figures"]["resume_s"] <= CAR.start_delay_s + 2
    connector = report["hands"].connector
    assert (report["left_at_zero"], connector.limit_a, connector.station.settings.sample_interval_s) == (True, 0, 60)
    assert connector.station.invalid_messages == 0


@both_versions
@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_charger_fails_for_its_own_fault_and_no_other(name, version):
    reasons, settings = FAULTS[name]
    report = bench(name, version, car=Car())
    failed = having(report, "fail")
    assert (report["result"], failed.keys(), having(report, "unknown")) == ("fail", reasons.keys(), {})
    for step, reason in reasons.items():
        assert reason in failed[step]
    assert proposed(report) == settings
    table = tomllib.loads(proposal_toml(report))
    for charger in table.get("chargers", []):
        resolve_dialect(overrides=Charger.model_validate(charger).dialect)
    assert table.get("safety") == settings.get("safety")


@pytest.mark.parametrize("name", [name for name in personalities() if name not in FAULTS and name != "standard"])
def test_a_charger_that_is_only_odd_passes_with_its_dialect(name):
    assert personalities()[name].vendor != "Sim Faulty" or name == "ignores-valid-to", "validTo is never sent"
    report = bench(name, "2.0.1" if len(name) % 2 else "1.6")
    assert (report["result"], report["proposed"]["dialect"]) == ("pass", DIALECTS.get(name, {}))


@both_versions
def test_a_charger_with_the_rules_of_libocpp_passes(version):
    report = bench("everest", version)
    assert (report["result"], proposed(report)) == ("pass", {})


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("standard", None),
        ("loses-limit-offline", "link-loss"),
        ("expires-only-online", "link-loss"),
        ("loses-time-on-reboot", "reboot"),
    ],
)
def test_the_register_alone_shows_what_a_charger_did_offline(name, step):
    report = bench(name, car=replace(CAR, max_current_a=16), meanwhile=queue_nothing)
    assert next(iter(having(report, "fail")), None) == step
    assert not having(report, "unknown") and not having(report, "warn")


@pytest.mark.parametrize(
    ("register_kwh", "operator", "verdict"), [(5000, Hands, "fail"), (0.4, Hands, "unknown"), (0.4, Clamp, "fail")]
)
def test_a_register_that_restarts_with_the_charger_hides_no_charge_without_a_limit(register_kwh, operator, verdict):
    """A low one ends higher than it stood before the reboot, and the gain looks lawful."""

    async def set_register(world, said, test):
        await queue_nothing(world, said, test)
        await world.until(lambda: any("link-loss" in line for line in said), 3600)
        world.connector("CP1").register_kwh = register_kwh

    forgetful = like("loses-time-on-reboot", register_restarts=True)
    report = bench(forgetful, car=Car(max_current_a=16), operator=operator, meanwhile=set_register)
    assert report["by_name"]["reboot"]["verdict"] == verdict


def test_an_adapter_with_no_load_is_read_by_hand():
    report = bench(car=Car(need_kwh=0), by_hand=True)
    assert (report["result"], report["measured_by"], having(report, "warn")) == ("pass", "operator", {})


@pytest.mark.parametrize("name", ["ignores-expiry", "first-period-only", "expires-only-online", "loses-time-on-reboot"])
def test_faults_are_also_found_by_hand(name):
    report = bench(name, car=Car(need_kwh=0), by_hand=True)
    assert (having(report, "fail").keys(), proposed(report)) == (FAULTS[name][0].keys(), FAULTS[name][1])


def test_a_register_that_stands_still_is_pointed_out():
    async def jam(world, said, test):
        endpoint = world.charger("CP1").endpoint
        spelled = endpoint.sampled_value
        endpoint.sampled_value = lambda s, context: spelled((*s[:2], 361, "Wh") if s[3] == "Wh" else s, context)

    assert "stands still" in having(bench(meanwhile=jam), "warn")["meter-values"]


def test_a_car_that_takes_nothing_gives_no_verdict():
    report = bench(car=Car(need_kwh=0))
    assert report["result"] == "incomplete"
    assert "Is the car full?" in having(report, "unknown")["meter-values"]
    assert report["by_name"]["reboot"]["verdict"] == "skipped"


def test_a_car_on_one_phase_is_measured_by_its_power():
    power_only = like("standard", measurands=("Energy.Active.Import.Register", "Power.Active.Import"))
    assert "--phases 1" in having(bench(power_only, car=Car(phases=1)), "unknown")["meter-values"]
    assert bench(power_only, car=Car(phases=1), phases=1)["result"] == "pass"


@both_versions
def test_unattended_it_starts_remotely_and_cannot_vouch_for_a_reboot_without_a_charge(version):
    report = bench(version=version, card=None, operator=Absent)
    assert "started remotely" in having(report, "pass")["start"]
    assert (report["result"], list(having(report, "unknown"))) == ("incomplete", ["reboot"])
    forgetful = bench("loses-limit-on-reboot", version, card=None, operator=Absent)
    assert "no limit once it is online again" in having(forgetful, "fail")["reboot"]


def test_unattended_a_hard_reset_stands_in_for_the_power_cut():
    assert bench(operator=Absent)["result"] == "pass"
    assert list(having(bench("loses-time-on-reboot", operator=Absent), "fail")) == ["reboot"]


def test_a_charger_that_starts_nothing_offline_passes_with_a_warning():
    report = bench("loses-time-on-reboot", restarts_charge=False)
    assert (report["result"], list(having(report, "warn"))) == ("pass", ["reboot"])


@both_versions
def test_a_second_connector_is_tested_beside_a_busy_first(version):
    async def plug_first(world, said, test):
        await world.clock.sleep(30)
        world.connector("CP1", 1).plug()

    report = bench(version=version, wiring={"connectors": 2}, connector_id=2, meanwhile=plug_first)
    skipped = having(report, "skipped")
    assert list(having(report, "pass")) == [name for name in STEPS if name not in ("link-loss", "reboot")]
    assert "connector 1 is in use" in skipped["link-loss"] and "connector 1 is in use" in skipped["reboot"]
    assert report["hands"].tasks == ["plug-in"]


@pytest.mark.parametrize("skew_s", [-100, 100])
def test_times_are_shifted_for_a_clock_that_is_off(skew_s):
    async def skew(world, said, test):
        world.charger("CP1").skew_clock(skew_s)

    report = bench(meanwhile=skew)
    assert (report["result"], list(having(report, "warn"))) == ("pass", ["clock"])
    assert report["by_name"]["clock"]["figures"]["offset_s"] == pytest.approx(skew_s, abs=1)


def test_a_charger_that_is_turned_away_is_told_why():
    report = bench(charger=Charger(id="CP1", password="another-long-secret"), wait_s=60)
    assert "the password is wrong" in having(report, "fail")["connect"]
    assert list(having(report, "skipped")) == list(STEPS)[1:]
    assert sum("turned away" in line for line in report["said"]) == 2  # at once, and in the verdict


def test_a_charger_that_never_returns_ends_the_test():
    report = bench(like("standard", reconnect_after_s=86400), wait_s=60)
    assert (report["result"], list(having(report, "unknown"))) == ("incomplete", ["link-loss"])
    assert not report["left_at_zero"]


def test_steps_can_be_left_out():
    report = bench("loses-limit-on-reboot", skip=frozenset({"reboot"}))
    assert (report["result"], having(report, "skipped")) == ("pass", {"reboot": "as asked"})


def test_an_interrupted_test_stops_the_current_and_reports_what_it_has():
    async def interrupt(world, said, test):
        await world.until(lambda: any("meter-values" in line for line in said))
        test.cancel()
        await asyncio.wait([test])

    report = bench(meanwhile=interrupt)
    assert (report["result"], list(having(report, "unknown"))) == ("incomplete", list(STEPS)[6:])
    assert (report["left_at_zero"], report["hands"].connector.limit_a) == (True, 0)
