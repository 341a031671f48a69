import random
import re

import pytest

from classcharge.config.ocpp import Ocpp
from classcharge.config.premises import Charger
from classcharge.config.safety import Safety
from classcharge.csms.bench.options import BenchOptions
from classcharge.csms.bench.plan import STEPS
from classcharge.csms.bench.steps_file import UserStep, load_steps
from classcharge.errors import InputError
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.personality import personalities
from tests.support.bench import OPTIONAL, Absent, bench, like
from tests.support.ocpp_rig import both_versions

OPTIONS = BenchOptions(charger=Charger(id="CP"), ocpp=Ocpp(), safety=Safety())
TEN = {"limit_a": 10, "expect_a": [9, 11]}


def run(steps, *arguments, **options):
    """The verdict and the detail of each of these steps, and the report."""
    own = [UserStep(name=f"own-{number}", **step) for number, step in enumerate(steps)]
    report = bench(*arguments, own_steps=own, skip=OPTIONAL, **options)
    found = [step for step in report["steps"] if step["name"].startswith("own-")]
    return [step["verdict"] for step in found], [step["detail"] for step in found], report


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "steps.toml").write_bytes(text.encode(encoding))
    return load_steps(tmp_path / "steps.toml", OPTIONS, STEPS)


@both_versions
@pytest.mark.parametrize("by_hand", [False, True])
def test_each_expectation_of_a_current_can_pass_and_fail(version, by_hand):
    steps = [
        ({"wait_s": 40, "expect_a": [0, 1]}, "pass"),
        ({"expect_a": [0, 1]}, "pass"),
        (TEN | {"within_s": 30}, "pass"),
        ({"wait_s": 20, "expect_a": [9, 11]}, "pass"),
        ({"wait_s": 20, "expect_a": [11, 12]}, "fail"),
        ({"offline_s": 200, "expect_a": [9, 11]}, "pass"),
        ({"offline_s": 200, "expect_a": [0, 8]}, "fail"),
        ({"offline_s": 30}, "pass"),
        ({"limit_a": 8, "expect_a": [0, 7], "within_s": 20}, "fail"),
        ({"limit_a": 0, "expect_a": [0, 0]}, "pass"),
        ({"wait_s": 5}, "pass"),
    ]
    verdicts, details, report = run([step for step, _ in steps], "standard", version, by_hand=by_hand)
    assert verdicts == [verdict for _, verdict in steps]
    assert details[8] == "the limit is 8 A, and 8.0 A flow after 20 s, not 0 to 7 A"
    assert (report["result"], report["left_at_zero"]) == ("fail", True)


def test_a_current_that_comes_late_fails_and_a_slow_meter_only_warns():
    verdicts, details, _ = run([{"wait_s": 20}, TEN | {"within_s": 9}])
    assert verdicts[1] == "fail" and details[1].endswith("but not within 9 s")
    verdicts, details, _ = run(
        [{"wait_s": 20}, TEN | {"within_s": 1}], like("standard", min_sample_interval_s=60), car=Car()
    )
    assert verdicts[1] == "warn" and "too few" in details[1]


def test_a_transaction_that_ends_during_a_wait_does_not_pass_on_its_earlier_readings():
    async def stop(world, said, test):
        await world.until(lambda: any("own-0" in line for line in said), 3600)
        await world.clock.sleep(30)
        world.connector("CP1").stop("EmergencyStop")

    verdicts, details, _ = run([TEN, {"wait_s": 60, "expect_a": [9, 11]}], meanwhile=stop)
    assert verdicts == ["pass", "fail"] and details[1].endswith("0.0 A flowed")


def test_a_limit_that_is_lost_offline_is_found():
    verdicts, details, _ = run([TEN, {"offline_s": 120, "expect_a": [9, 11]}], "loses-limit-offline")
    assert verdicts == ["pass", "fail"] and "120 s offline" in details[1]


def test_an_outage_of_which_nothing_is_told_is_unknown():
    no_register = like("standard", measurands=("Current.Import",))
    assert run([TEN, {"offline_s": 200, "expect_a": [9, 11]}], no_register)[0] == ["pass", "unknown"]


@both_versions
def test_calls_are_judged_by_their_replies(version):
    trigger = {"call": "TriggerMessage", "payload": {"requestedMessage": "Heartbeat"}}
    steps = [
        ({"call": "ClearCache"}, "pass"),
        ({"call": "ClearCache", "expect_reply": {"status": "Rejected"}}, "fail"),
        ({"call": "CancelReservation", "payload": {"reservationId": 7}}, "fail"),
        (
            {"call": "CancelReservation", "payload": {"reservationId": 7}, "expect_reply": {"status": "Rejected"}},
            "pass",
        ),
        (trigger | {"expect_reply": {"error": "NotSupported"}}, "pass"),
        ({"call": "GetLocalListVersion", "expect_reply": {}}, "fail"),
        ({"call": "GetConfiguration"}, "pass" if version == "1.6" else "unknown"),
        ({"call": "GetConfiguration", "ocpp_version": "1.6"}, "pass" if version == "1.6" else "skipped"),
        ({"call": "ClearChargingProfile"}, "unknown"),
    ]
    personality = like("standard", unsupported=("TriggerMessage",), unanswered=("GetLocalListVersion",))
    verdicts, details, report = run([step for step, _ in steps], personality, version)
    assert verdicts == [verdict for _, verdict in steps]
    assert "would bypass the safety rules" in details[-1]
    assert not any('"ClearChargingProfile",{}' in frame["text"] for frame in report["frames"])


def test_the_operator_is_asked_and_a_limit_asks_for_the_car_again():
    steps = [TEN, {"ask": "unplug", "expect_a": [0, 1]}, {"ask": "Press the button"}, TEN]
    verdicts, _, report = run(steps)
    assert verdicts == ["pass"] * 4
    assert report["hands"].tasks == ["plug-in", "unplug", "Press the button", "plug-in"]
    assert run(steps[2:3], operator=Absent)[0] == ["unknown"]


@pytest.mark.parametrize("step", [{"ask": "power-cycle"}, {"call": "Reset", "payload": {"type": "Hard"}}], ids=str)
def test_a_reboot_in_the_last_step_does_not_undo_the_final_zero(step):
    verdicts, _, report = run([TEN, step], "loses-limit-on-reboot")
    station = report["hands"].connector.station
    assert (verdicts, report["left_at_zero"]) == (["pass", "pass"], True)
    assert sum("BootNotification" in frame["text"] for frame in report["frames"]) == 2
    assert {(profile.periods[0].limit, profile.forgotten) for profile in station.profiles} == {(0, False)}


@pytest.mark.parametrize("seed", range(6))
def test_no_steps_take_the_limits_past_the_total(seed):
    rng, sums_a = random.Random(seed), []
    actions = [{"limit_a": amperes} for amperes in (0, 6, 8, 10, 16)] * 2 + [{"offline_s": 40}, {"wait_s": 20}]
    actions += [{"ask": task} for task in ("plug-in", "unplug", "power-cycle")]
    steps = [
        rng.choice(actions) | rng.choice([{}, {"expect_a": [0, 9]}]) | {"connector": rng.randint(1, 2)}
        for _ in range(15)
    ]

    async def watch(world, said, test):
        await world.until(lambda: any("connectors" in line for line in said), 3600)
        while not test.done():
            sums_a.append(sum(connector.limit_a for connector in world.connectors))
            await world.clock.sleep(1)

    name = rng.choice([name for name in personalities() if not name.endswith("-profiles")])
    options = {"wiring": {"connectors": 2}, "all_connectors": True, "meanwhile": watch}
    report = run(steps, name, rng.choice(["1.6", "2.0.1"]), **options)[2]
    assert (max(sums_a), report["left_at_zero"]) == (16, True), name
    assert [connector.limit_a for connector in report["hands"].world.connectors] == [0, 0]


def test_the_gate_keeps_the_sum_of_a_users_limits():
    steps = [TEN, {"connector": 2, "limit_a": 7}, {"connector": 2, "limit_a": 6, "expect_a": [5, 7]}]
    verdicts, details, report = run([*steps, TEN | {"connector": 3}], wiring={"connectors": 2}, all_connectors=True)
    assert verdicts == ["pass", "unknown", "pass", "unknown"]
    assert details[1] == "the safety gate refuses 7 A on this bench" and "no connector 3" in details[3]
    assert not any('"limit":7' in frame["text"] for frame in report["frames"])


def test_nothing_reboots_or_cuts_off_a_charger_with_another_car():
    async def plug_second(world, said, test):
        world.connector("CP1", 2).plug()

    steps = [{"offline_s": 10}, {"ask": "power-cycle"}, {"call": "Reset", "payload": {"type": "Hard"}}]
    verdicts, details, _ = run(steps, wiring={"connectors": 2}, meanwhile=plug_second)
    assert verdicts == ["skipped"] * 3 and all("connector 2 is in use" in detail for detail in details)


def test_a_date_in_a_payload_becomes_text(tmp_path):
    call = 'call = "GetDiagnostics"\npayload = { location = "ftp://localhost", stopTime = 2030-01-01T00:00:00Z }'
    assert load(tmp_path, f'[steps]\nname = "a"\n{call}')[0].payload["stopTime"] == "2030-01-01T00:00:00Z"


SWITCH = '{ component = { name = "SmartChargingCtrlr" }, variable = { name = "Enabled" }, attributeValue = "false" }'
ANOTHER = '\n[[steps]]\nname = "{}"\nwait_s = 3600'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "steps[1]: give one of limit_a"),
        ("limit = 8", "steps[1].limit: unknown key; did you mean limit_a?"),
        ("limit_a = 8,5", "line 3: not valid TOML"),
        ("limit_a = 17", "steps[1].limit_a: must be 0, or from 6 to the 16 A that --current allows"),
        ("limit_a = 5", "steps[1].limit_a: must be 0, or from 6"),
        ("limit_a = true", "steps[1].limit_a: must be a number"),
        ("limit_a = nan", "steps[1].limit_a"),
        ("limit_a = 8\nwait_s = 5", "does one thing, but this has limit_a and wait_s"),
        ("wait_s = 3601", "steps[1].wait_s"),
        ("wait_s = 5\nwithin_s = 5", "within_s needs expect_a"),
        ("wait_s = 5\nwithin_s = 5\nexpect_a = [0, 1]", "must hold all that time"),
        ("wait_s = 5\nexpect_reply = {}", "expect_reply needs a call"),
        ("wait_s = 5\nconnector = 2", "only connector 1 is tested"),
        ("expect_a = 8", "steps[1].expect_a: write the least and the most"),
        ("expect_a = [9, 8]", "the least first"),
        ('ask = "a\\u001b[2J"', "control characters are not allowed"),
        ("wait_s = 5" + ANOTHER.format("a"), "steps[2].name: there is already a step a"),
        ("wait_s = 5" + ANOTHER.format("reboot"), "there is already a step reboot"),
        pytest.param("wait_s = 5" + "".join(map(ANOTHER.format, range(12))), "more than 12 hours", id="long"),
        pytest.param("wait_s = 5" + "".join(map(ANOTHER.format, range(200))), "at most 200 steps", id="many"),
        ('call = "DataTransfer"\npayload = { data = ' + "[" * 20 + "]" * 20 + " }", "nested more than 12 deep"),
        ('call = "Dance"', "has no action 'Dance'"),
        ('call = "GetVariables"', 'GetVariables: "getVariableData" is a required property (OCPP 2.0.1)'),
        ('call = "GetConfiguration"\nocpp_version = "2.0.1"', "OCPP 2.0.1 has no action"),
        ('call = "SetChargingProfile"', "would bypass the safety rules"),
        ('call = "ClearChargingProfile"', "would bypass the safety rules"),
        ('call = "RemoteStartTransaction"\npayload = { idTag = "A", chargingProfile = {} }', "would bypass"),
        (f'call = "SetVariables"\npayload = {{ setVariableData = [{SWITCH}] }}', "would bypass"),
        ('call = "ChangeConfiguration"\npayload = { key = "AuthorizationKey", value = "x" }', "lock the charger out"),
    ],
)
def test_a_wrong_step_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=r"steps\.toml.*" + re.escape(cause)):
        load(tmp_path, f'[[steps]]\nname = "a"\n{text}')
