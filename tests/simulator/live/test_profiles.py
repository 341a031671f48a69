import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from classcharge.simulator.live.charger.profiles import limits_in_force, read_profile
from tests.support.mock_csms import START, VERSIONS, iso, make_site, play
from tests.support.profiles import charging, currents, profile, send_profile

both = pytest.mark.parametrize("version", VERSIONS)


@both
def test_a_grant_expires_into_the_default_which_hands_over_to_the_fallback(version):
    async def test(world, csms):
        connector = await charging(world)
        assert connector.current_a == 32
        now = world.clock.now()
        assert await send_profile(world, csms, {0: 0, 200: 8}, start=now) == "Accepted"
        assert await send_profile(world, csms, 20, id=2, purpose="tx", start=now, duration=100) == "Accepted"
        world.charger("CP1").link.drop(1000)
        assert await currents(world, connector, 0, 99, 100, 199, 200, 900) == [20, 20, 0, 0, 8, 8]

    play(test, version=version)


@both
def test_the_highest_valid_level_wins_and_the_maximum_caps_it(version):
    async def test(world, csms):
        connector, now = await charging(world), world.clock.now()
        await send_profile(world, csms, 10)
        await send_profile(world, csms, 25, id=2, level=3, validFrom=iso(now + 10), validTo=iso(now + 30))
        await send_profile(world, csms, 16, id=3, purpose="max", connector=0, start=now + 20)
        assert await currents(world, connector, 0, 10, 20, 30) == [10, 25, 16, 10]

    play(test, version=version)


@both
def test_a_relative_profile_counts_from_the_start_of_the_transaction(version):
    async def test(world, csms):
        connector = await charging(world)
        await world.clock.sleep(99)
        await send_profile(world, csms, {0: 6, 50: 12}, purpose="tx", duration=110)
        assert await currents(world, connector, 0, 9, 10) == [12, 12, 32]

    play(test, version=version)


@both
def test_a_daily_profile_recurs(version):
    async def test(world, csms):
        await send_profile(
            world,
            csms,
            {0: 6, 60: 9},
            start=START - 86400 * 3 + 100,
            duration=120,
            kind="Recurring",
            recurrencyKind="Daily",
        )
        seen = []
        for instant in (99, 100, 160, 220, 86500):
            await world.clock.sleep_until(START + instant)
            seen.append(world.connector("CP1").limit_a)
        assert seen == [32, 6, 9, 32, 6]

    play(test, version=version, strict=False)


@both
@pytest.mark.parametrize(
    ("wired", "limit", "options", "current_a", "power_kw"),
    [
        (3, 11040, {"unit": "W"}, 16, 11.04),
        (1, 3680, {"unit": "W"}, 16, 3.68),
        (1, 11040, {"unit": "W"}, 32, 7.36),
        (3, 3680, {"unit": "W", "phases": 1}, 16, 3.68),
        (3, 5.9, {}, 0, 0),
        (3, 21.4, {}, 21.4, 14.766),
    ],
)
def test_limits_become_amperes_per_phase(version, wired, limit, options, current_a, power_kw):
    async def test(world, csms):
        connector = await charging(world)
        await send_profile(world, csms, limit, **options)
        assert (connector.current_a, connector.power_kw) == pytest.approx((current_a, power_kw))

    play(test, make_site(charger={"phases": wired}), version)


@both
def test_connectors_share_the_chargers_maximum(version):
    async def test(world, csms):
        await send_profile(world, csms, 16, purpose="max", connector=0, start=START)
        seen = []
        for number in (1, 2, 3):
            await charging(world, connector=number)
            seen.append([connector.current_a for connector in world.connectors])
        world.connector("CP1", 1).unplug()
        assert [*seen, [c.current_a for c in world.connectors]] == [[16, 0, 0], [8, 8, 0], [8, 8, 0], [0, 8, 8]]

    play(test, make_site(charger={"connectors": 3}), version)


@both
def test_a_transaction_profile_ends_with_its_transaction_and_a_default_survives_a_reboot(version):
    async def test(world, csms):
        connector = await charging(world)
        await send_profile(world, csms, 8)
        await send_profile(world, csms, 20, id=2, purpose="tx")
        world.charger("CP1").reboot(30)
        assert await currents(world, connector, 0, 29, 30) == [0, 0, 8]

    play(test, version=version)


@both
def test_ids_are_charger_wide(version):
    async def test(world, csms):
        await send_profile(world, csms, 8, connector=1)
        await send_profile(world, csms, 9, connector=2)
        assert [connector.limit_a for connector in world.connectors] == [32, 9]

    play(test, make_site(charger={"connectors": 2}), version)


@pytest.mark.parametrize(("version", "status", "limit_a"), [("1.6", "Accepted", 9), ("2.0.1", "Rejected", 8)])
@pytest.mark.parametrize("first_on", [0, 1])
def test_a_new_id_in_the_same_place_replaces_on_16_and_is_rejected_on_201(version, status, limit_a, first_on):
    async def test(world, csms):
        await send_profile(world, csms, 8, connector=first_on)
        assert await send_profile(world, csms, 9, id=2) == status
        assert world.connector("CP1").limit_a == limit_a

    play(test, version=version)


@both
def test_profiles_that_the_specification_forbids_are_rejected(version):
    forbidden = [
        (8, {"purpose": "tx", "connector": 0}),
        (8, {"purpose": "tx", "connector": 2}),
        (8, {"purpose": "tx", "transactionId": 99 if version == "1.6" else "other"}),
        (8, {"purpose": "max", "start": START}),
        (8, {"connector": 3}),
        (8, {"level": 9}),
        (8, {"start": START, "kind": "Recurring"}),
        (-1, {}),
        ({5: 8}, {}),
        ({0: 8, 20: 9, 10: 7}, {}),
    ]
    if version == "2.0.1":
        forbidden += [
            (8, {"kind": "Absolute"}),
            (8, {"kind": "Relative", "start": START}),
            (8, {"purpose": "max", "connector": 0}),
            (8, {"purpose": "ChargingStationExternalConstraints", "connector": 0, "start": START}),
            (8.25, {}),
        ]

    async def test(world, csms):
        await charging(world)
        for limits, options in forbidden:
            assert await send_profile(world, csms, limits, **options) == "Rejected", (limits, options)
        assert world.report()["profiles_rejected"] == len(forbidden)
        assert world.charger("CP1").profiles == []

    play(test, make_site(charger={"connectors": 2}), version)


@both
def test_profiles_run_on_the_chargers_own_clock(version):
    async def test(world, csms):
        connector = await charging(world)
        world.charger("CP1").skew_clock(-20.3)
        await send_profile(world, csms, 8, start=world.clock.now(), duration=60)
        assert await currents(world, connector, 19, 20, 79, 80) == [32, 8, 8, 32]

    play(test, version=version)


@both
def test_the_composite_schedule_is_what_will_be_in_force(version):
    async def test(world, csms):
        await charging(world)
        now = world.clock.now()
        await send_profile(world, csms, {0: 0, 200: 8}, start=now)
        await send_profile(world, csms, 20, id=2, purpose="tx", start=now, duration=100)
        asked = {"connectorId" if version == "1.6" else "evseId": 1, "duration": 300, "chargingRateUnit": "W"}
        reply = await csms.call("CP1", "GetCompositeSchedule", asked)
        periods = reply["chargingSchedule" if version == "1.6" else "schedule"]["chargingSchedulePeriod"]
        assert [(p["startPeriod"], p["limit"]) for p in periods] == [(0, 13800), (100, 0), (200, 5520)]

    play(test, version=version)


@both
def test_profiles_are_cleared_by_id_or_by_criteria(version):
    by_id = {"id" if version == "1.6" else "chargingProfileId": 3}
    by_level = {"stackLevel": 1} if version == "1.6" else {"chargingProfileCriteria": {"stackLevel": 1}}

    async def test(world, csms):
        for level in range(3):
            await send_profile(world, csms, 10 + level, id=level + 1, level=level)
        seen = []
        for request in (by_id, by_id, by_level, {}):
            status = (await csms.call("CP1", "ClearChargingProfile", request))["status"]
            seen.append((status, world.connector("CP1").limit_a))
        assert seen == [("Accepted", 11), ("Unknown", 11), ("Accepted", 10), ("Accepted", 32)]

    play(test, version=version)


SECONDS = st.integers(0, 60)
PROFILES = st.fixed_dictionaries(
    {
        "limits": st.dictionaries(st.integers(1, 40), st.integers(0, 32), max_size=3),
        "purpose": st.sampled_from(["default", "tx"]),
        "start": st.none() | SECONDS,
        "duration": SECONDS,
        "valid": st.tuples(SECONDS, SECONDS),
    }
)


@given(st.lists(PROFILES, max_size=4))
def test_following_the_announced_changes_equals_asking_every_second(drawn):
    stored, plain = [], []
    for level, d in enumerate(drawn):
        limits, (valid_from, valid_to) = {0: 7} | dict(sorted(d["limits"].items())), sorted(d["valid"])
        options = {"validFrom": iso(valid_from), "validTo": iso(valid_to), "duration": d["duration"]}
        payload = profile("1.6", limits, id=level, level=level, purpose=d["purpose"], start=d["start"], **options)
        stored.append(read_profile(payload, 1, "1.6", 0))
        start = 5 if d["start"] is None else d["start"]
        seconds = range(max(start, valid_from), min(start + d["duration"], valid_to))
        plain.append((d["purpose"], level, {t: limits[max(s for s in limits if start + s <= t)] for t in seconds}))
    until = -1
    for second in range(70):
        if second >= until:
            current_a, _, until = limits_in_force(stored, 1, second, charging_since=5, phases=3, voltage_v=230)[0]
        in_force = [(purpose, level, values[second]) for purpose, level, values in plain if second in values]
        assert current_a == (max(in_force)[2] if in_force else math.inf)
