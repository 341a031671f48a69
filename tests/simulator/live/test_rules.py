"""Each rule is broken by a mock central system, and what only looks like a breach is not counted."""

import json

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from websockets.asyncio.server import serve

from classcharge.clock import SimulatedClock
from classcharge.simulator.live.charger import schemas
from classcharge.simulator.live.faults import FAULT_KINDS, SITE_FAULTS, Fault
from classcharge.simulator.live.world import World
from tests.support.mock_csms import START, VERSIONS, MockCsms, make_site, play
from tests.support.profiles import send_profile

both_versions = pytest.mark.parametrize("version", VERSIONS)


def broken(world):
    return {rule: each["count"] for rule, each in world.report()["violations"].items()}


async def send(world, csms, *frames):
    for frame in frames:
        await csms.peers["CP1"]._send(frame if isinstance(frame, str | bytes) else json.dumps(frame))
        await world.clock.sleep(0.1)


@both_versions
@pytest.mark.parametrize(
    ("frames", "rule"),
    [
        (["{"], "malformed_frame"),
        (['[2,"a","ClearCache",{"x":NaN}]'], "malformed_frame"),
        ([[2, "a", "ClearCache"]], "malformed_frame"),
        ([[2, 7, "ClearCache", {}]], "malformed_frame"),
        ([[2, "a" * 37, "ClearCache", {}]], "malformed_frame"),
        ([b'[2,"a","ClearCache",{}]'], "malformed_frame"),
        (["[2," + "[" * 300 + "]" * 300 + ',"ClearCache",{}]'], "malformed_frame"),
        ([[2, "a", "Dance", {}]], "invalid_call"),
        ([[2, "a", "Reset", {"type": "Gentle"}]], "invalid_call"),
        ([[2, "a", "ClearCache", {}], [2, "a", "ClearCache", {}]], "repeated_message_id"),
        ([[3, "never", {}]], "unexpected_reply"),
        ([[3, "1", {}]], "unexpected_reply"),
    ],
)
def test_a_frame_breaks_one_rule(version, frames, rule):
    async def test(world, csms):
        await send(world, csms, *frames)
        assert broken(world) == {rule: 1}

    play(test, version=version)


@pytest.mark.parametrize(("gap_s", "expected"), [(1, {"concurrent_calls": 1}), (5, {})])
def test_a_call_may_follow_an_unanswered_one_only_after_a_time_out(gap_s, expected):
    async def test(world, csms):
        world.inject(Fault(START, "late_replies", value=20))
        await send(world, csms, [2, "a", "ClearCache", {}])
        await world.clock.sleep(gap_s)
        await send(world, csms, [2, "b", "ClearCache", {}])
        await world.clock.sleep(60)
        assert broken(world) == expected

    play(test)


@both_versions
def test_an_error_counts_only_for_a_valid_message_that_every_central_system_must_take(version):
    async def test(world, csms):
        csms.failing |= {"Heartbeat", "DataTransfer", "Authorize"}
        station = world.charger("CP1")
        station.endpoint.post("DataTransfer", {"vendorId": "v"})
        station.endpoint.post("Authorize", {})
        station.send_heartbeat()
        await world.clock.sleep(1)
        assert broken(world) == {"refused_call": 1}

    play(test, version=version, strict=False)


def test_closing_the_connection_in_place_of_a_reply_counts_from_the_second_time():
    async def test(world, csms):
        csms.unanswered.add("StartTransaction")
        world.connector("CP1").plug()
        for expected in {}, {"unanswered_call": 1}:
            await world.clock.sleep(10)
            csms.peers["CP1"]._connection.transport.abort()
            await world.clock.sleep(0.5)
            assert broken(world) == expected

    play(test)


@both_versions
@pytest.mark.parametrize("kind", [kind for kind in FAULT_KINDS if kind not in SITE_FAULTS])
@pytest.mark.parametrize("personality", ["standard", "repeats-messages"])
def test_a_chargers_own_fault_is_never_blamed_on_the_central_system(version, kind, personality):
    async def test(world, csms):
        world.connector("CP1").plug()
        await world.clock.sleep(5)
        world.inject(Fault(START, kind, duration_s=200))
        if world.charger("CP1").connected:
            await send(world, csms, [2, "a", "ClearCache", {}])
        await world.clock.sleep(400)
        assert await world.finish()
        assert broken(world) == {}

    play(test, version=version, personalities={"CP1": personality})


def test_one_id_for_two_transactions_counts_but_not_for_a_repeated_start():
    async def test(world, csms):
        csms.added["StartTransaction"] = {"transactionId": 5}
        for connector_id, expected in (1, {}), (2, {"repeated_transaction_id": 1}):
            world.connector("CP1", connector_id).plug()
            await world.clock.sleep(2)
            assert broken(world) == expected

    play(test, make_site(charger={"connectors": 2}), personalities={"CP1": "repeats-messages"})


@both_versions
def test_a_profile_that_crosses_the_end_of_its_transaction_does_not_count(version):
    async def test(world, csms):
        connector = world.connector("CP1")
        connector.plug()
        await world.clock.sleep(2)
        ended = {"purpose": "TxProfile", "transactionId": connector.transaction.id}
        csms.unanswered |= {"StopTransaction", "TransactionEvent"}
        connector.unplug()
        await send_profile(world, csms, 8, **ended)
        assert broken(world) == {}
        csms.unanswered.clear()
        await world.clock.sleep(60)
        await send_profile(world, csms, 8, **ended)
        assert broken(world) == {"unanswered_call": 1, "profile_for_ended_transaction": 1}

    play(test, version=version)


@both_versions
@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"stackLevel": -1}, "stackLevel is below 0"),
        ({"chargingProfileKind": "Recurring"}, "needs a recurrencyKind"),
        ({"transactionId": None}, "only a TxProfile may name a transaction"),
    ],
)
def test_a_profile_that_the_specification_forbids_is_named(version, fields, cause):
    async def test(world, csms):
        named = {"transactionId": 1 if version == "1.6" else "1"} if "transactionId" in fields else {}
        await send_profile(world, csms, 8, **fields | named)
        assert cause in world.report()["violations"]["invalid_profile"]["examples"][0]["detail"]

    play(test, version=version)


@pytest.mark.parametrize(
    ("status", "call", "counts"),
    [
        ("Rejected", ["ClearCache", {}], True),
        ("Rejected", ["TriggerMessage", {"requestedMessage": "Heartbeat"}], False),
        ("Pending", ["ClearCache", {}], False),
        ("Pending", ["RemoteStopTransaction", {"transactionId": 1}], True),
    ],
)
def test_some_commands_must_wait_until_the_boot_is_accepted(status, call, counts):
    async def test(world, csms):
        csms.boot_status = status
        world.charger("CP1").reboot(1)
        await world.clock.sleep(10)
        await send(world, csms, [2, "a", *call])
        assert broken(world) == ({"command_before_acceptance": 1} if counts else {})

    play(test)


@pytest.mark.parametrize(("personality", "expected"), [("standard", {"no_subprotocol": 1}), ("no-subprotocol", {})])
def test_a_handshake_must_agree_to_a_version_that_was_offered(personality, expected):
    clock = SimulatedClock(START)

    async def main():
        async with serve(MockCsms(clock).talk, "127.0.0.1", 0, close_timeout=0.05) as server:
            url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with World(make_site(), clock, url, personalities={"CP1": personality}) as world:
                return broken(world)

    assert clock.run(main()) == expected


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=5,
)
ACTIONS = st.sampled_from(sorted(schemas.actions("1.6") | schemas.actions("2.0.1")))
FRAMES = st.tuples(st.sampled_from([2, 3, 4]), st.sampled_from(["1", "2"]) | VALUES, ACTIONS | VALUES, VALUES, VALUES)


@both_versions
@seed(1)
@settings(max_examples=25, database=None, deadline=None)
@given(st.lists(st.builds(lambda frame, length: frame[:length], FRAMES, st.integers(2, 5)), min_size=5, max_size=20))
def test_no_frame_breaks_the_charger_or_its_report(version, frames):
    async def test(world, csms):
        await send(world, csms, *frames)
        csms.call_ids = iter(["last"])
        assert await csms.call("CP1", "ClearCache", {}) == {"status": "Accepted"}
        json.dumps(world.report() | world.monitor.figures.report(), allow_nan=False)

    play(test, version=version)
