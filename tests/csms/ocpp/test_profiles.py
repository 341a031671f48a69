import asyncio
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from classcharge.csms.contract.commands import ClearProfiles, Reset, SetProfile
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import Ready, TransactionReport
from classcharge.csms.ocpp.profiles import _limit_a
from classcharge.csms.ocpp.station import ENDED_FOR_S
from classcharge.errors import InputError
from tests.support.ocpp_rig import SILENCE, START, TIME, both_versions, configured, simulated, transaction_event

GRANT = SetProfile(
    connector_id=1, purpose="transaction", periods=((0, 10),), start=int(START), duration_s=960, transaction_id="41"
)
DEFAULT = SetProfile(connector_id=1, purpose="default", periods=((0, 0), (600, 8)), start=int(START))
CONSTANT = replace(DEFAULT, periods=((0, 16),))


def flat(payload):
    """A profile of either version, with the fields of its schedule beside its own."""
    profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
    schedule = profile["chargingSchedule"]
    schedule = schedule[0] if isinstance(schedule, list) else schedule
    return {**schedule, **profile, "limits": [period["limit"] for period in schedule["chargingSchedulePeriod"]]}


def profiles(charger):
    return [flat(payload) for payload in charger.payloads("SetChargingProfile")]


def takes(condition, refusal=None):
    def reply(payload):
        return {"status": "Accepted"} if condition(flat(payload)) else refusal or {"status": "Rejected"}

    return {"SetChargingProfile": reply}


@both_versions
@simulated
async def test_a_grant_is_spelled_as_its_version_prescribes(rig, version):
    charger = await rig.ready(version)
    assert (await rig.send(GRANT)).outcome == "accepted"
    periods = [{"startPeriod": 0, "limit": 10}]
    schedule = {"startSchedule": TIME, "duration": 960, "chargingRateUnit": "A", "chargingSchedulePeriod": periods}
    common = {"stackLevel": 0, "chargingProfilePurpose": "TxProfile", "chargingProfileKind": "Absolute"}
    old = {"chargingProfileId": 101, "transactionId": 41, **common, "chargingSchedule": schedule}
    new = {"id": 101, "transactionId": "41", **common, "chargingSchedule": [{"id": 101, **schedule}]}
    expected = {"1.6": {"connectorId": 1, "csChargingProfiles": old}, "2.0.1": {"evseId": 1, "chargingProfile": new}}
    assert charger.calls == [("SetChargingProfile", expected[version])]


@simulated
async def test_each_connector_and_purpose_keeps_one_id_at_level_zero(rig):
    charger = await rig.ready(replies=configured({"ChargeProfileMaxStackLevel": "3"}))
    for command in [GRANT, DEFAULT, replace(GRANT, connector_id=2), replace(DEFAULT, connector_id=2)] * 2:
        await rig.send(command)
    assert [(p["chargingProfileId"], p["stackLevel"]) for p in profiles(charger)] == [
        (number, 0) for number in (101, 201, 102, 202) * 2
    ]


@given(st.floats(0, 80), st.sampled_from([0.1, 0.3, 0.5, 1, 2]))
def test_a_limit_is_rounded_down_to_its_step_and_is_never_between_0_and_6(limit_a, step_a):
    sent = _limit_a(limit_a, Dialect(step_a=step_a))
    assert sent == 0 if limit_a < 5.9999 else sent >= 6 and limit_a - step_a < sent <= limit_a + 1e-6
    assert len(repr(sent).partition(".")[2]) <= 1


@simulated
async def test_every_tenth_of_an_ampere_passes_the_schema_unchanged(rig):
    rig.admit(dialect_overrides={"step_a": 0.1})
    charger = await rig.ready()
    limits = [tenths / 10 for tenths in range(60, 321)]
    for limit in limits:
        await rig.send(replace(GRANT, periods=((0, limit),)))
    assert [profile["limits"][0] for profile in profiles(charger)] == limits


@simulated
async def test_watts_state_their_phases(rig):
    rig.admit(dialect_overrides={"unit": "W"})
    charger = await rig.ready()
    await rig.send(replace(CONSTANT, phases=1))
    await rig.send(CONSTANT)
    assert [profile["chargingSchedulePeriod"] for profile in profiles(charger)] == [
        [{"startPeriod": 0, "limit": 3680, "numberPhases": 1}],
        [{"startPeriod": 0, "limit": 11040, "numberPhases": 3}],
    ]


@simulated
async def test_a_profile_waits_for_the_reply_to_its_start(rig):
    charger = await rig.ready()
    sending = []

    async def grant_early(event):
        if isinstance(event, TransactionReport):
            sending.append(asyncio.create_task(rig.send(GRANT)))
            await rig.clock.sleep(1)

    rig.before_event = grant_early
    await charger.exchange(*charger.start_call())
    assert (await sending[0]).outcome == "accepted"
    assert [frame[0] for frame in charger.received[-2:]] == [3, 2]


@simulated
async def test_a_reduction_goes_first_and_is_not_undone_by_the_raise_it_overtook(rig):
    charger = await rig.ready(replies={"Reset": SILENCE})
    commands = [
        Reset(),
        replace(GRANT, periods=((0, 32),)),
        replace(GRANT, connector_id=2, periods=((0, 20),)),
        replace(GRANT, periods=((0, 6),), urgent=True),
    ]
    results = await asyncio.gather(*map(rig.send, commands))
    assert [result.outcome for result in results] == ["unknown", "not_sent", "accepted", "accepted"]
    assert [(p["limits"], p["startSchedule"]) for p in profiles(charger)] == [([6], TIME), ([20], TIME)]


@both_versions
@simulated
async def test_a_queued_profile_is_dropped_when_its_transaction_ends_but_the_id_is_not_barred(rig, version):
    charger = await rig.ready(version, replies={"Reset": SILENCE})
    results = asyncio.gather(*map(rig.send, [Reset(), GRANT, DEFAULT]))
    await rig.settle(1)
    if version == "1.6":
        await charger.call("StopTransaction", transactionId=41, meterStop=0, timestamp=TIME)
    else:
        await charger.call("TransactionEvent", **transaction_event("Ended", 1, {"transactionId": "41"}))
    assert [result.outcome for result in await results] == ["unknown", "not_sent", "accepted"]
    await rig.settle(ENDED_FOR_S)
    assert (await rig.send(GRANT)).outcome == "accepted"


@both_versions
@simulated
async def test_a_refused_unit_is_changed_remembered_and_announced(rig, version):
    replies = takes(lambda profile: profile["chargingRateUnit"] == "W")
    await rig.ready(version, replies=replies)
    assert (await rig.send(GRANT)).outcome == "accepted"
    await rig.settle()
    assert [ready.dialect.unit for ready in rig.told(Ready)] == ["A", "W"]
    rig.admit(known_dialect=rig.dialect, vendor="Acme", model="One", firmware="1.0")
    charger = await rig.ready(version, replies=replies)
    await rig.send(GRANT)
    assert [profile["limits"] for profile in profiles(charger)] == [[6900]]


@simulated
async def test_new_firmware_forgets_what_was_learned(rig):
    rig.admit(known_dialect=Dialect(unit="W", learned=("unit",)), vendor="Acme", model="One", firmware="0.9")
    await rig.ready()
    assert rig.dialect.unit == "A"


@simulated
async def test_watts_are_never_tried_on_a_charger_that_says_amperes(rig):
    replies = configured({"ChargingScheduleAllowedChargingRateUnit": "Current"})
    charger = await rig.ready(replies=replies | takes(lambda profile: profile["chargingRateUnit"] == "W"))
    assert (await rig.send(CONSTANT)).outcome == "refused"
    assert {profile["chargingRateUnit"] for profile in profiles(charger)} == {"A"}


@simulated
async def test_a_refused_fraction_is_rounded_down(rig):
    rig.admit(known_dialect=Dialect(step_a=0.1, learned=("step_a",)), vendor="Acme", model="One", firmware="1.0")
    charger = await rig.ready(replies=takes(lambda profile: profile["limits"][0] % 1 == 0))
    assert (await rig.send(replace(GRANT, periods=((0, 10.7),)))).outcome == "accepted"
    assert [profile["limits"] for profile in profiles(charger)] == [[10.7], [10]]


@both_versions
@pytest.mark.parametrize(
    ("command", "outcome", "limit"),
    [
        (CONSTANT, "accepted", 16),
        (GRANT, "unknown", 0),
        (replace(DEFAULT, periods=((0, 16), (600, 8))), "unknown", 8),
    ],
)
@simulated
async def test_a_relative_charger_never_gets_more_than_was_asked(rig, version, command, outcome, limit):
    is_relative = takes(lambda profile: profile["chargingProfileKind"] == "Relative", "PropertyConstraintViolation")
    charger = await rig.ready(version, replies=is_relative)
    assert (await rig.send(command)).outcome == outcome
    last = profiles(charger)[-1]
    assert last["limits"] == [limit]
    assert not {"startSchedule", "duration"} & last.keys()
    assert (await rig.send(GRANT)).outcome == "not_sent"
    await rig.settle()
    assert (rig.dialect.kind, rig.dialect.expires) == ("relative", False)


@simulated
async def test_a_store_of_one_period_is_found(rig):
    charger = await rig.ready(replies=takes(lambda profile: len(profile["limits"]) == 1))
    assert (await rig.send(DEFAULT)).outcome == "unknown"
    await rig.settle()
    assert (profiles(charger)[-1]["limits"], rig.dialect.max_periods, rig.dialect.kind) == ([0], 1, "absolute")


@both_versions
@simulated
async def test_a_charger_without_transaction_profiles_is_announced_and_its_default_left_alone(rig, version):
    charger = await rig.ready(version, replies=takes(lambda p: p["chargingProfilePurpose"] == "TxDefaultProfile"))
    await rig.send(DEFAULT)
    for purpose in ("transaction", "default"):
        assert (await rig.send(GRANT)).outcome == "refused"
        await rig.settle()
        assert rig.dialect.purpose == purpose
    assert [p["chargingProfilePurpose"] for p in profiles(charger)] == ["TxDefaultProfile", "TxProfile", "TxProfile"]


@simulated
async def test_a_transaction_that_is_over_says_nothing_of_the_dialect(rig):
    over = {"status": "Rejected", "statusInfo": {"reasonCode": "TxNotFound"}}
    charger = await rig.ready("2.0.1", replies=takes(lambda p: "transactionId" not in p, over))
    await rig.send(DEFAULT)
    assert [(await rig.send(GRANT)).outcome for _ in range(3)] == ["refused"] * 3
    await rig.settle()
    assert (rig.dialect.purpose, len(profiles(charger))) == ("transaction", 4)


@simulated
async def test_a_schedule_for_a_clock_at_1970_starts_then_and_keeps_its_times(rig):
    charger = await rig.ready()
    for command in (GRANT, DEFAULT):
        assert (await rig.send(replace(command, start=-60))).outcome == "accepted"
    grant, default = profiles(charger)
    assert (grant["startSchedule"], grant["duration"]) == ("1970-01-01T00:00:00Z", 900)
    assert [period["startPeriod"] for period in default["chargingSchedulePeriod"]] == [0, 540]


@simulated
async def test_a_refusal_of_what_has_worked_before_teaches_nothing(rig):
    charger = await rig.ready()
    await rig.send(DEFAULT)
    await rig.send(GRANT)
    charger.replies["SetChargingProfile"] = {"status": "Rejected"}
    assert [(await rig.send(GRANT)).outcome for _ in range(3)] == ["refused"] * 3
    assert (len(profiles(charger)), len(rig.told(Ready))) == (5, 1)


@simulated
async def test_a_charger_that_refuses_everything_is_searched_only_so_often(rig):
    charger = await rig.ready(replies=takes(lambda profile: False))
    assert {(await rig.send(DEFAULT)).outcome for _ in range(10)} == {"refused"}
    assert (len(profiles(charger)), len(rig.told(Ready))) == (10 + 3 * 4, 1)


@pytest.mark.parametrize("reply", [SILENCE, "InternalError", {}, {"status": "Maybe"}, b'[3,"ID",{"sta'])
@simulated
async def test_a_reply_that_settles_nothing_is_unknown(rig, reply):
    await rig.ready(replies={"SetChargingProfile": reply})
    assert (await rig.send(GRANT)).outcome == "unknown"


@pytest.mark.parametrize(
    "change",
    [
        {"periods": ()},
        {"periods": ((5, 10),)},
        {"periods": ((0, 10), (0, 12))},
        {"periods": ((0, float("nan")),)},
        {"periods": ((0, -1),)},
        {"duration_s": 0},
        {"transaction_id": None},
        {"transaction_id": "T7"},
        {"connector_id": 0},
    ],
)
@simulated
async def test_a_profile_that_the_specification_forbids_is_not_sent(rig, change):
    charger = await rig.ready()
    with pytest.raises(InputError):
        await rig.send(replace(GRANT, **change))
    assert not charger.calls


@both_versions
@simulated
async def test_clearing_where_nothing_is_stored_is_success(rig, version):
    charger = await rig.ready(version, replies={"ClearChargingProfile": {"status": "Unknown"}})
    assert (await rig.send(ClearProfiles(connector_id=2))).outcome == "accepted"
    expected = {"connectorId": 2} if version == "1.6" else {"chargingProfileCriteria": {"evseId": 2}}
    assert charger.payloads("ClearChargingProfile") == [expected]
