"""Messages past `ocpp.max_frame_kb`."""

import asyncio
import itertools
import json
import random
import tracemalloc

import orjson
import pytest
from websockets.frames import Frame, Opcode
from websockets.protocol import Protocol, Side

from classcharge.config.ocpp import Ocpp
from classcharge.csms.contract.events import TransactionReport
from classcharge.csms.ocpp.rpc.long_call import LongCall
from classcharge.csms.ocpp.transport.frame_splitter import FrameSplitter
from tests.support.long_sessions import MINUTES_PER_DAY, call_frame, long_end, meter_value, register_wh
from tests.support.ocpp_rig import START, TIME, both_versions, simulated

SMALL = Ocpp(max_frame_kb=16)


def pieces(rng, data, longest):
    at = 0
    while at < len(data):
        yield data[at : (at := at + rng.randint(1, longest))]


def shortened(frame, settings=SMALL, rng=None, longest=4096):
    first = settings.max_frame_kb * 1024 + 1
    call = LongCall(frame[:first], settings)
    for piece in pieces(rng or random.Random(0), memoryview(frame)[first:], longest):
        call.feed(bytes(piece))
    return json.loads(call.finish())[3]


@pytest.mark.parametrize("seed", range(20))
def test_frames_hold_the_same_messages_however_they_are_cut(seed):
    rng, wire, sent = random.Random(seed), b"", []
    for _ in range(10):
        parts = [rng.randbytes(rng.choice([0, 1, 125, 126, 127, 1000, 65535, 65536])) for _ in range(rng.randint(1, 3))]
        for number, part in enumerate(parts, 1):
            wire += Frame(Opcode.CONT if number > 1 else Opcode.BINARY, part, number == len(parts)).serialize(mask=True)
            wire += Frame(Opcode.PING, rng.randbytes(rng.choice([0, 125]))).serialize(mask=True)
        sent.append(b"".join(parts))
    longest, splitter, server = rng.choice([9, 200, 4096]), FrameSplitter(), Protocol(Side.SERVER)
    received = [b""]
    for piece in pieces(rng, wire, longest):
        server.receive_data(splitter.feed(piece))
        for frame in (each for each in server.events_received() if each.opcode is not Opcode.PING):
            assert len(frame.data) <= max(longest, 125)
            received[-1] += frame.data
            received += [b""] * frame.fin
    assert (received[:-1], server.parser_exc, splitter.is_inside_frame) == (sent, None, False)


@both_versions
@pytest.mark.parametrize("seed", range(6))
def test_only_meter_values_are_left_out_and_those_that_stay_are_evenly_spread(version, seed):
    rng = random.Random(seed)
    action, payload = long_end(version, 41, START, rng.randint(200, 600))
    name = "transactionData" if version == "1.6" else "meterValue"
    for each in payload[name]:
        each["customData"] = {"vendorId": rng.choice(['"]},', "\\", "[{", "é", '"meterValue":['])}
    frame = call_frame(action, payload, rng.choice([None, orjson.OPT_INDENT_2]))
    read = shortened(frame, Ocpp(max_frame_kb=64), rng, rng.choice([30, 5000]))
    assert read | {name: None} == payload | {name: None}
    numbers = [payload[name].index(each) for each in read[name]]
    assert numbers == sorted(set(numbers)) and len(numbers) < 100
    assert (numbers[0], numbers[-1]) == (0, len(payload[name]) - 1)
    assert max(after - before for before, after in itertools.pairwise(numbers)) < len(payload[name]) / 5


def test_the_readings_that_are_marked_as_the_ends_stay_wherever_they_stand():
    action, payload = long_end("2.0.1", "T7", START, 500)
    begin, *others, end = payload["meterValue"]
    payload["meterValue"] = [*others[:333], end, None, *others[333:555], begin, *others[555:]]
    read = shortened(call_frame(action, payload))["meterValue"]
    assert begin in read and end in read


def test_the_meter_values_of_one_instant_stay_together():
    whole = [meter_value("1.6", START, minute, "Sample.Periodic") for minute in range(500)]
    apart = [each | {"sampledValue": [value]} for each in whole for value in each["sampledValue"]]
    read = shortened(call_frame("MeterValues", {"connectorId": 1, "meterValue": apart}))["meterValue"]
    sizes = [len(list(group)) for _, group in itertools.groupby(read, lambda each: each["timestamp"])]
    assert len(sizes) > 6 and set(sizes[2:-2]) == {7}


@pytest.mark.parametrize("meter_value", [{}, {"timestamp": TIME}])
def test_meter_values_that_never_move_on_in_time_are_thinned_too(meter_value):
    read = shortened(call_frame("MeterValues", {"connectorId": 1, "meterValue": [meter_value] * 20_000}))
    assert 16 < len(read["meterValue"]) <= 80


def test_the_message_is_never_held_whole():
    frame = call_frame(*long_end("2.0.1", "T7", START, MINUTES_PER_DAY))
    tracemalloc.start()
    try:
        shortened(frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(frame) / 5


@both_versions
@pytest.mark.parametrize("form", ["one frame", "compressed", "fragments"])
@simulated
async def test_a_long_stop_is_answered_while_others_are_served(rig, version, form, caplog):
    rig.admit("CP1")
    rig.admit("CP2")
    charger = await rig.ready(version, compression="deflate" if form == "compressed" else None)
    other = await rig.ready(charger_id="CP2")
    minutes = 2 * MINUTES_PER_DAY
    frame = call_frame(*long_end(version, 41, START, minutes))
    message = [frame[at : at + 4096] for at in range(0, len(frame), 4096)] if form == "fragments" else frame
    sending, began, answered = asyncio.create_task(charger.socket.send(message, text=True)), rig.clock.now(), 0
    while not rig.told(TransactionReport):
        answered += bool(await other.call("Heartbeat"))
    await sending
    await charger.call("Heartbeat")
    assert charger.received[-2] == [3, "long", {}]
    assert answered > 5 and rig.clock.now() == began
    (report,) = rig.told(TransactionReport)
    assert (report.kind, report.transaction_id, report.register_kwh) == ("ended", "41", register_wh(minutes) / 1000)
    assert (report.samples[0].at, report.samples[-1].at, report.flags) == (START, START + 60 * minutes, ())
    (line,) = caplog.messages
    assert f"of its {2 * minutes} meter values are read" in line


@both_versions
@pytest.mark.parametrize("compression", [None, "deflate"])
@simulated
async def test_past_the_limit_for_meter_values_the_log_names_the_setting(rig, version, compression, caplog):
    await rig.start(max_frame_kb=16, max_meter_message_mb=1)
    charger = await rig.ready(version, compression=compression)
    action, payload = long_end(version, 41, START, 600)
    assert await charger.exchange(action, payload) is None
    assert await charger.closed() == 1009
    cause = f"its {action} is larger than 1 MB (ocpp.max_meter_message_mb)"
    assert caplog.messages == [f"'CP1': closed its socket with code 1009: {cause}"]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ({"idTag": "x" * 100_000, "transactionData": []}, "(ocpp.max_frame_kb)"),
        ({"transactionData": [], "idTag": "x" * 100_000}, "even without its meter values"),
        ({"transactionData": [{"sampledValue": "x" * 300_000}]}, "unreadable or over 64 KB"),
        ({"transactionData": [7] * 100_000}, "unreadable or over 64 KB"),
    ],
    ids=["before", "after", "one value", "no values"],
)
@simulated
async def test_nothing_else_makes_a_stop_long(rig, payload, cause, caplog):
    await rig.start(max_frame_kb=16)
    charger = await rig.ready()
    await charger.exchange("StopTransaction", payload)
    assert await charger.closed() == 1009
    assert caplog.messages[0].endswith(cause)
