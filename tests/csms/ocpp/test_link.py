import asyncio
import json

import pytest

from classcharge.csms.contract.commands import ClearCache, Reset
from classcharge.csms.contract.events import Disconnected, Notice, TokenPresented
from tests.support.ocpp_rig import SILENCE, TIME, both_versions, simulated

STATUS = {"connectorId": 1, "evseId": 1, "status": "Available", "connectorStatus": "Available", "errorCode": "NoError"}


def status(**changes):
    return json.dumps([2, "m", "StatusNotification", {**STATUS, "timestamp": TIME, **changes}])


@both_versions
@pytest.mark.parametrize(
    ("frame", "message_id", "codes"),
    [
        ('[2,"m","Dance",{}]', "m", ("NotImplemented", "NotImplemented")),
        ('[2,"m","Reset",{}]', "m", ("NotSupported", "NotSupported")),
        ('[2,"m","Authorize",{}]', "m", ("ProtocolError", "OccurrenceConstraintViolation")),
        (status(connectorId=None), "m", ("ProtocolError", "OccurrenceConstraintViolation")),
        (status(connectorId="one"), "m", ("TypeConstraintViolation", "TypeConstraintViolation")),
        (status(connectorId=True), "m", ("TypeConstraintViolation", "TypeConstraintViolation")),
        (status(connectorId=1.5), "m", ("TypeConstraintViolation", "TypeConstraintViolation")),
        (status(connectorId=-1), "m", ("PropertyConstraintViolation", "PropertyConstraintViolation")),
        (status(connectorId=10**30), "m", ("PropertyConstraintViolation", "PropertyConstraintViolation")),
        (status(status="Sad", connectorStatus="Sad"), "m", ("PropertyConstraintViolation",) * 2),
        ('[2,"m","Heartbeat",[]]', "m", ("FormationViolation", "FormatViolation")),
        ('[2,"m","Heartbeat",{"a":', "m", ("FormationViolation", "FormatViolation")),
        ('[2,"m","Heartbeat",{"a":' + "[" * 70 + "]" * 70 + "}]", "m", ("FormationViolation", "FormatViolation")),
        ('[2,"m","Heartbeat",' + "[" * 100_000, "m", ("FormationViolation", "FormatViolation")),
        ('[2,"m","Heartbeat"]', "m", ("FormationViolation", "RpcFrameworkError")),
        ('[2,"m",["Heartbeat"],{}]', "m", ("FormationViolation", "RpcFrameworkError")),
        ('[7,"m","Heartbeat",{}]', "m", (None, "MessageTypeNotSupported")),
        ('[2,5,"Heartbeat",{}]', "-1", (None, "RpcFrameworkError")),
        ("{}", "-1", (None, "RpcFrameworkError")),
        ("", "-1", (None, "RpcFrameworkError")),
        ('[3,"never asked",{}]', None, (None, None)),
        ('[4,"never asked",7]', None, (None, None)),
    ],
    ids=lambda value: str(value)[:40],
)
@simulated
async def test_a_malformed_call_gets_its_versions_error_code(rig, version, frame, message_id, codes):
    charger = await rig.ready(version)
    charger.received.clear()
    await charger.socket.send(frame)
    await rig.settle()
    code = codes[version != "1.6"]
    assert [answer[:3] for answer in charger.received] == ([[4, message_id, code]] if code else [])
    assert await charger.call("Heartbeat")


@simulated
async def test_the_operator_is_told_why_a_message_was_refused_but_not_without_end(rig):
    charger = await rig.ready()
    for _ in range(30):
        await charger.exchange("Authorize", {})
    assert [notice.detail for notice in rig.told(Notice)] == ["'Authorize' was refused: idTag is missing"] * 10


@pytest.mark.parametrize(
    ("frame", "token"),
    [
        (b'[2,"m","Authorize",{"idTag":"A\xff"}]', "A\ufffd"),
        (b'[2,"m","Authorize",{"idTag":"A\tB"}]\0', "A\tB"),
        (b'[2,"m","Authorize",{"idTag":"A\\ud800","x":NaN,"y":1e999}]', "A?"),
    ],
)
@simulated
async def test_json_as_firmware_prints_it_is_read(rig, frame, token):
    charger = await rig.ready()
    await charger.socket.send(frame, text=True)
    await rig.settle()
    assert [event.token for event in rig.told(TokenPresented)] == [token]


@simulated
async def test_binary_and_fragmented_messages_are_read(rig):
    charger = await rig.ready()
    await charger.socket.send(b'[2,"a","Authorize",{"idTag":"A"}]')
    await charger.socket.send(['[2,"b","Author', 'ize",{"idTag":"B"}]'])
    await rig.settle()
    assert [event.token for event in rig.told(TokenPresented)] == ["A", "B"]


@simulated
async def test_a_reused_message_id_is_answered_each_time(rig):
    charger = await rig.ready()
    for token in "AAB":
        assert (await charger.exchange("Authorize", {"idTag": token}, "1"))[0] == 3
    assert [event.token for event in rig.told(TokenPresented)] == ["A", "A", "B"]


@simulated
async def test_a_reply_that_is_cut_off_fails_its_call_at_once_and_keeps_the_socket(rig):
    await rig.ready(replies={"Reset": b'[3,"ID",{"status":"Acc'})
    began = rig.clock.now()
    assert [(await rig.send(command)).outcome for command in (Reset(), ClearCache())] == ["unknown", "accepted"]
    assert rig.clock.now() == began


@simulated
async def test_one_call_is_outstanding_and_a_late_reply_settles_no_other(rig):
    charger = await rig.ready(replies={"*": SILENCE})
    results = asyncio.gather(rig.send(Reset()), rig.send(ClearCache()))
    await rig.settle(29)
    assert [action for action, _ in charger.calls] == ["Reset"]
    await rig.settle(2)
    await charger.socket.send(json.dumps([3, charger.received[-2][1], {"status": "Accepted"}]))
    assert [result.outcome for result in await results] == ["unknown", "unknown"]


@simulated
async def test_a_caller_that_gives_up_frees_nothing_and_sends_nothing(rig):
    charger = await rig.ready(replies={"Reset": SILENCE})
    tasks = [asyncio.create_task(rig.send(Reset())) for _ in range(2)]
    await rig.settle()
    for task in tasks:
        task.cancel()
    began = rig.clock.now()
    await rig.send(ClearCache())
    assert [action for action, _ in charger.calls] == ["Reset", "ClearCache"]
    assert rig.clock.now() - began > 29


@simulated
async def test_a_lost_socket_leaves_the_sent_call_unknown_and_the_waiting_one_unsent(rig):
    charger = await rig.ready(replies={"Reset": SILENCE})
    results = asyncio.gather(rig.send(Reset()), rig.send(Reset()))
    await rig.settle()
    await charger.cut()
    assert [result.outcome for result in await results] == ["unknown", "not_sent"]


@simulated
async def test_three_time_outs_in_a_row_close_a_socket_that_still_beats(rig):
    charger = await rig.ready(replies={"Reset": SILENCE})
    for command in (Reset(), Reset(), ClearCache(), Reset(), Reset()):
        await rig.send(command)
        await charger.call("Heartbeat")
    await rig.send(Reset())
    assert await charger.closed() == 1008


@simulated
async def test_a_charger_that_never_answers_pings_stays_while_it_speaks(rig):
    charger = await rig.ready()
    charger.socket.protocol.recv_frame = lambda frame: charger.socket.protocol.events.append(frame)
    for _ in range(4):
        await rig.settle(800)
        assert await charger.call("Heartbeat")


@simulated
async def test_silence_closes_the_socket_after_three_heartbeats_and_a_pong_is_not_silence(rig):
    charger = await rig.ready()
    await rig.settle(3000)
    await charger.call("Heartbeat")
    charger.socket.transport.pause_reading()
    await rig.settle(899)
    assert rig.gateway.is_connected("CP1")
    await rig.settle(152)
    assert "nothing was heard" in rig.told(Disconnected)[0].reason


@pytest.mark.parametrize("compression", [None, "deflate"])
@simulated
async def test_an_oversized_message_closes_only_its_own_socket(rig, compression):
    await rig.start(max_frame_kb=16)
    rig.admit("CP1")
    rig.admit("CP2")
    charger, other = await rig.ready(compression=compression), await rig.ready(charger_id="CP2")
    assert bool(charger.socket.protocol.extensions) == bool(compression)
    await charger.call("DataTransfer", vendorId="v", data="x" * 16000)
    assert await charger.exchange("DataTransfer", {"vendorId": "v", "data": "x" * 17000}) is None
    assert await charger.closed() == 1009
    assert await other.call("Heartbeat")


@simulated
async def test_a_flood_is_slowed_and_nothing_is_dropped(rig):
    await rig.start(max_messages_per_s=10)
    charger = await rig.ready(compression=None)
    began = rig.clock.now()
    await asyncio.gather(*(charger.call("Authorize", idTag=str(number)) for number in range(1000)))
    assert [event.token for event in rig.told(TokenPresented)] == [str(number) for number in range(1000)]
    assert 80 < rig.clock.now() - began < 100
    assert rig.gateway.counters["throttled"]


@simulated
async def test_calls_that_pile_up_behind_a_slow_backend_stay_in_the_network(rig):
    charger = await rig.ready(compression=None)
    rig.before_event = lambda event: rig.clock.sleep(1)
    read = rig.gateway.counters["frames_in"]
    answers = asyncio.gather(*(charger.call("Authorize", idTag="A" * 100) for _ in range(500)))
    await rig.settle()
    assert rig.gateway.counters["frames_in"] - read < 100
    assert len(await answers) == 500
