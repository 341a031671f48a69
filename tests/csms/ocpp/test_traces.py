"""What is closed, dropped, refused or slowed once a charger is in can be found in the log."""

import asyncio
import json
import logging

import pytest
from websockets.frames import Frame, Opcode

from classcharge.csms.contract.commands import Reset
from classcharge.csms.contract.events import Disconnected, TokenPresented
from classcharge.csms.ocpp.charger_log import LINES_PER_WINDOW, WINDOW_S
from classcharge.errors import UnavailableError
from tests.support.ocpp_examples import example
from tests.support.ocpp_rig import SILENCE, TIME, both_versions, simulated, transaction_event


def masked_frame(first_byte, payload):
    return bytes([first_byte, 0x80 | len(payload), 0, 0, 0, 0]) + payload


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b"\x81\x02[]", 1002),
        (masked_frame(0x83, b""), 1002),
        (masked_frame(0x80, b"[]"), 1002),
        (b"\x89\xff" + (2**40).to_bytes(8) + bytes(200), 1002),
        (masked_frame(0x88, b"\x03\xe8\xff"), 1007),
    ],
    ids=["unmasked", "unknown opcode", "stray continuation", "endless ping", "reason is not UTF-8"],
)
@simulated
async def test_a_broken_frame_is_logged_with_the_code_that_it_got(rig, caplog, data, code):
    charger = await rig.ready()
    charger.socket.transport.write(data)
    assert await charger.closed() == code
    (line,) = caplog.messages
    assert line.startswith(f"'CP1': closed its socket with code {code}: it sent a broken WebSocket frame: ")


@simulated
async def test_an_oversized_message_is_logged_and_its_beginning_kept(rig, caplog):
    await rig.start(max_frame_kb=16)
    charger = await rig.ready()
    await charger.exchange("DataTransfer", {"vendorId": "v", "data": "x" * 17000})
    assert caplog.messages == [
        "'CP1': closed its socket with code 1009: a message is larger than 16 KB (ocpp.max_frame_kb)"
    ]
    assert '"DataTransfer"' in (await rig.gateway.frames("CP1"))[-1].text


@simulated
async def test_every_close_of_our_own_accord_is_logged(rig, caplog):
    caplog.set_level(logging.INFO, "classcharge")

    async def unavailable(event):
        if isinstance(event, TokenPresented):
            raise UnavailableError("the store is down")

    await rig.ready()
    await rig.ready()
    await rig.gateway.disconnect("CP1", "an operator asked")
    await rig.ready(replies={"Reset": SILENCE})
    for _ in range(3):
        await rig.send(Reset())
    rig.before_event = unavailable
    await (await rig.ready()).exchange("Authorize", {"idTag": "A"})
    await rig.ready()
    await rig.gateway.__aexit__()
    assert caplog.messages == [
        "'CP1': closed its socket with code 1000: a newer connection took its place",
        "'CP1': closed its socket with code 1000: an operator asked",
        "'CP1': closed its socket with code 1008: it stopped answering commands",
        "'CP1': what it has sent stays unanswered: the store is down",
        "'CP1': closed its socket with code 1013: the central system is unavailable",
        "closing the sockets of 1 chargers with code 1012",
    ]


@simulated
async def test_a_close_for_silence_is_logged(rig, caplog):
    (await rig.ready()).socket.transport.pause_reading()
    await rig.settle(1100)
    assert "closed its socket with code 1001: nothing was heard" in caplog.text


@simulated
async def test_the_reason_that_a_charger_gives_for_closing_is_passed_on(rig, caplog):
    await (await rig.ready()).socket.close(1011, "out of memory")
    await rig.settle()
    assert rig.told(Disconnected)[0].reason == "the charger closed the connection: 1011 (internal error) out of memory"
    assert not caplog.messages


@pytest.mark.parametrize("size", [1, 20, 300])
@simulated
async def test_a_message_that_is_cut_off_is_logged(rig, caplog, size):
    charger = await rig.ready()
    charger.socket.transport.write(Frame(Opcode.TEXT, bytes(500)).serialize(mask=True)[:size])
    await rig.settle()
    await charger.cut()
    await rig.settle()
    assert caplog.messages == ["'CP1': a message was cut off: the connection was lost"]


@simulated
async def test_a_call_that_crosses_our_close_is_logged_and_not_acted_on(rig, caplog):
    charger = await rig.ready()
    await charger.socket.send('[2,"m","Authorize",{"idTag":"LATE"}]')
    await rig.gateway.disconnect("CP1", "an operator asked")
    await rig.settle()
    assert "a message came after its socket was closed" in caplog.text
    assert "LATE" in (await rig.gateway.frames("CP1"))[-1].text
    assert not rig.told(TokenPresented)


@both_versions
@simulated
async def test_late_unasked_and_unreadable_replies_are_logged(rig, version, caplog):
    charger = await rig.ready(version, replies={"Reset": SILENCE})
    await rig.send(Reset())
    for message_id in charger.received[-1][1], "never\nasked":
        await charger.socket.send(json.dumps([3, message_id, {"status": "Accepted"}]))
    charger.replies["Reset"] = b'[3,"ID",{"status":"Acc'
    await rig.send(Reset())
    assert caplog.messages == [
        "'CP1': its reply to Reset came too late, and was dropped",
        "'CP1': its reply 'never\\nasked' matches no open call, and was dropped",
        "'CP1': its reply to Reset could not be read",
    ]


UNREADABLE = [{"timestamp": TIME, "sampledValue": [{"value": "n/a"}]}]
EVENT = example("2.0.1", "NotifyEvent")


@pytest.mark.parametrize(
    ("version", "action", "payload", "dropped"),
    [
        ("1.6", "MeterValues", {"connectorId": 1, "meterValue": UNREADABLE}, "a meter value"),
        ("1.6", "MeterValues", {"connectorId": 1, "transactionId": 4, "meterValue": UNREADABLE}, "a meter value"),
        ("2.0.1", "TransactionEvent", transaction_event("Started", 0, idToken={}), "idToken (idToken is missing)"),
        ("2.0.1", "NotifyReport", example("2.0.1", "NotifyReport"), "all of it"),
        ("2.0.1", "NotifyEvent", EVENT | {"eventData": EVENT["eventData"][:1] * 70}, "all but the first 64 of 70"),
    ],
    ids=["sample", "sample of a transaction", "field", "report", "events"],
)
@simulated
async def test_what_is_dropped_from_an_acknowledged_call_is_logged(rig, caplog, version, action, payload, dropped):
    await (await rig.ready(version)).call(action, **payload)
    (line,) = caplog.messages
    assert line.startswith(f"'CP1': dropped from its {action}: {dropped}")


@simulated
async def test_slowing_a_charger_is_logged(rig, caplog):
    await rig.start(max_messages_per_s=10)
    charger = await rig.ready()
    await asyncio.gather(*(charger.call("Heartbeat") for _ in range(60)))
    await charger.call("Heartbeat")
    assert caplog.messages == [
        "'CP1': it sends more than 10 messages a second (ocpp.max_messages_per_s), and is slowed"
    ]


@simulated
async def test_empty_fragments_count_for_the_rate(rig, caplog):
    await rig.start(max_messages_per_s=10)
    charger = await rig.ready(compression=None)
    await charger.socket.send(['[2,"m","Heartbeat",', *[""] * 1000, "{}]"])
    await rig.settle()
    assert "is slowed" in caplog.text


@simulated
async def test_a_flood_of_faults_is_counted_and_hides_no_other_kind_and_no_later_one(rig, caplog):
    for _ in range(2):
        charger = await rig.ready()
        for _ in range(15):
            await charger.exchange("Authorize", {})
    refused = "'CP1': 'Authorize' was refused: idTag is missing"
    await rig.settle(WINDOW_S)
    await charger.exchange("Authorize", {})
    assert caplog.messages == [
        *[refused] * LINES_PER_WINDOW,
        "'CP1': closed its socket with code 1000: a newer connection took its place",
        "'CP1', refused messages: 20 more within 600 s were only counted",
        refused,
    ]
