"""Upgrade requests as firmware writes them, and the trace that each refusal leaves."""

import asyncio
import base64
import random

import pytest
from websockets.frames import Frame, Opcode
from websockets.utils import accept_key

from classcharge.csms.contract.events import Connected, Refused, TokenPresented
from classcharge.csms.ocpp.transport import listener, refusals
from classcharge.errors import UnavailableError
from tests.support.ocpp_rig import PASSWORD, basic, simulated

KEY = base64.b64encode(b"sixteen bytes ok").decode()
AUTHORIZATION = basic("CP1", PASSWORD)["Authorization"]
CALL = Frame(Opcode.TEXT, b'[2,"m","Authorize",{"idTag":"A"}]').serialize(mask=True)


def request(line="GET /ocpp/CP1 HTTP/1.1", more=(), end="\r\n", **changes):
    headers = {
        "Host": "csms.example",
        "Authorization": AUTHORIZATION,
        "Upgrade": "websocket",
        "Connection": "Upgrade",
        "Sec_WebSocket_Key": KEY,
        "Sec_WebSocket_Version": "13",
        "Sec_WebSocket_Protocol": "ocpp1.6",
    }
    lines = [f"{name.replace('_', '-')}: {value}" for name, value in (headers | changes).items() if value is not None]
    return end.join([line, *lines, *more, "", ""]).encode()


async def send(rig, data):
    if rig.gateway is None:
        await rig.start()
    if not rig.admissions:
        rig.admit()
    reader, writer = await rig.open_socket()
    writer.write(data)
    await rig.settle()
    return reader, writer


async def answer(reader):
    try:
        return (await reader.read(1000)).decode(errors="replace")
    except ConnectionResetError:
        return ""


ADMITTED = {
    "no Connection": request(Connection=None),
    "keep-alive": request(Connection="keep-alive"),
    "unreadable Connection": request(Connection="Upgrade; keep-alive"),
    "no Upgrade": request(Upgrade=None),
    "no Host": request(Host=None),
    "no WebSocket version": request(Sec_WebSocket_Version=None),
    "several WebSocket versions": request(Sec_WebSocket_Version="8, 13"),
    "repeated headers": request(more=["Upgrade: WebSocket", f"Sec-WebSocket-Key: {KEY}", "Sec-WebSocket-Version: 13"]),
    "two origins": request(more=["Origin: a", "Origin: b"]),
    "loose names": request(Sec_WebSocket_Key=None, more=[f"sec-websocket-key :{KEY} "]),
    "empty body": request(Content_Length="0"),
    "empty extensions": request(Sec_WebSocket_Extensions=""),
    "unreadable extensions": request(Sec_WebSocket_Extensions="permessage-deflate; ;="),
    "unknown compression": request(Sec_WebSocket_Extensions="permessage-deflate; colour=red, x-zip"),
    "stray lines": request(more=["no colon", "User Agent: Büro\x01"]),
    "line feed after base64": request(Authorization=AUTHORIZATION + "\n"),
    "line feeds alone": request(end="\n"),
    "blank lines around it": b"\r\n" + request() + b"\r\n\0",
    "HTTP 1.0": request("GET /ocpp/CP1 HTTP/1.0"),
    "whole URL": request("GET ws://csms.example:9000/ocpp/CP1 HTTP/1.1"),
    "no leading slash": request("GET CP1 HTTP/1.1"),
    "spaces in the path": request("GET  /my site/CP1  HTTP/1.1"),
}


@pytest.mark.parametrize("name", ADMITTED)
@simulated
async def test_an_upgrade_request_is_read_as_firmware_writes_it(rig, name):
    reader, writer = await send(rig, ADMITTED[name])
    status, *headers = (await answer(reader)).split("\r\n")
    assert status == "HTTP/1.1 101 Switching Protocols"
    wanted = {"Connection: Upgrade", f"Sec-WebSocket-Accept: {accept_key(KEY)}", "Sec-WebSocket-Protocol: ocpp1.6"}
    assert wanted <= set(headers)
    writer.write(CALL)
    assert '[3,"m",{"idTagInfo"' in await answer(reader)


@simulated
async def test_a_key_of_any_length_is_answered(rig):
    reader, _ = await send(rig, request(Sec_WebSocket_Key="abc123"))
    assert f"Sec-WebSocket-Accept: {accept_key('abc123')}" in await answer(reader)


@pytest.mark.parametrize("step", [1, 7, 1000])
@simulated
async def test_a_call_that_does_not_wait_for_the_handshake_is_answered(rig, step):
    _, writer = await send(rig, b"")
    data = request() + CALL
    for at in range(0, len(data), step):
        writer.write(data[at : at + step])
        await rig.settle(0.001)
    assert [event.token for event in rig.told(TokenPresented)] == ["A"]


@pytest.mark.parametrize(
    "forged",
    [
        ["X-Client-Verify : SUCCESS"],
        [" X-Client-Verify: SUCCESS"],
        ["Cookie: a\nX-Client-Verify: SUCCESS"],
        ["Cookie: a\rX-Client-Verify: SUCCESS"],
    ],
)
@simulated
async def test_a_loosely_written_header_cannot_speak_for_the_proxy(rig, forged):
    await rig.start(trusted_proxies=["127.0.0.1"])
    rig.admit(security_profile=3)
    proxied = {"X_Forwarded_Proto": "https", "X_Client_Subject": "CN=CP1", "X_Client_Verify": "NONE"}
    reader, _ = await send(rig, request(more=forged, **proxied))
    assert (await answer(reader)).startswith("HTTP/1.1 403")


REFUSED = {
    "TLS (wss://) to the port for ws://": (b"\x16\x03\x01\x02\x00", "", ""),
    "no HTTP request": (b"SSH-2.0-OpenSSH\r\n", "", ""),
    "sent is no HTTP": (b"\x00\x01", "", ""),
    "more than 16 KB": (request(more=["A: b"] * 9000), "CP1", "431"),
    "16 KB before it was let in": (request() + CALL * 1000, "CP1", "431"),
    "asked for a web page": (b"GET /favicon.ico HTTP/1.1\r\nHost: localhost\r\n\r\n", "favicon.ico", "426"),
    "SOAP": (request("POST /ocpp/CP1 HTTP/1.1"), "CP1", "426"),
    "a proxy on the way": (request(Upgrade=None, Connection="close"), "CP1", "426"),
    "no Sec-WebSocket-Key": (request(Sec_WebSocket_Key=None), "CP1", "400"),
    "WebSocket version '8'": (request(Sec_WebSocket_Version="8"), "CP1", "400"),
    "names no charger": (request("GET ws://csms.example HTTP/1.1"), "", "404"),
    "no charger of this site": (request("GET /ocpp/%1B[2J%0Aforged HTTP/1.1"), "\x1b[2J\nforged", "404"),
    "no password": (request(Authorization=None), "CP1", "401"),
    "offers 'ocpp1.5'": (request(Sec_WebSocket_Protocol="ocpp1.5"), "CP1", "101"),
}


@pytest.mark.parametrize("cause", REFUSED)
@simulated
async def test_every_refusal_is_logged_as_plain_text_and_reported(rig, cause, caplog):
    data, charger_id, status = REFUSED[cause]
    reader, _ = await send(rig, data)
    assert (await answer(reader))[9:12] == status
    (event,), (line,) = rig.events, caplog.messages
    assert (event.charger_id, event.address) == (charger_id, "127.0.0.1")
    assert cause in event.detail and event.detail in line and line.isprintable()
    assert rig.gateway.counters["refused_connections"] == 1


@pytest.mark.parametrize(("data", "cause"), [(b"", "sent no request"), (request()[:-2], "did not finish its request")])
@simulated
async def test_a_connection_that_never_asks_is_dropped_and_reported(rig, monkeypatch, data, cause):
    monkeypatch.setattr(listener, "REQUEST_WAIT_S", 0.5)
    reader, _ = await send(rig, data)
    with rig.clock.hold():
        assert await answer(reader) == ""
    await rig.settle()
    assert [event.detail for event in rig.events] == [f"it {cause} within 0.5 s"]


@simulated
async def test_half_a_request_is_reported_and_a_health_check_is_not(rig):
    for data in b"", request()[:50]:
        (await send(rig, data))[1].close()
    await rig.settle()
    assert [(each.charger_id, each.detail) for each in rig.events] == [
        ("CP1", "it hung up in the middle of its request")
    ]


@simulated
async def test_a_connection_that_makes_way_for_another_is_reported(rig):
    await rig.start(max_unauthenticated=1)
    for _ in range(2):
        await send(rig, b"")
    (event,) = rig.events
    assert "ocpp.max_unauthenticated" in event.detail


@pytest.mark.parametrize(
    ("error", "cause"), [(UnavailableError("no leader"), "now: no leader"), (KeyError("bug"), "central system failed")]
)
@simulated
async def test_a_refusal_that_is_our_own_fault_is_reported(rig, error, cause, caplog):
    async def fail(charger_id):
        raise error

    rig.admission = fail
    await send(rig, request())
    (event,) = rig.events
    assert event.charger_id == "CP1" and cause in event.detail and str(error) in caplog.text


@simulated
async def test_a_charger_with_wrong_settings_is_reported(rig):
    rig.admit(dialect_overrides={"unit": "furlongs"})
    await send(rig, request())
    assert "its settings are wrong: dialect.unit" in rig.told(Refused)[0].detail


@simulated
async def test_a_flood_of_refusals_is_logged_at_a_bounded_rate_and_the_rest_counted(rig, monkeypatch, caplog):
    monkeypatch.setattr(refusals, "MAX_PER_WINDOW", 5)
    for number in range(20):
        await send(rig, request(f"GET /ocpp/X{number} HTTP/1.1"))
    assert len(caplog.messages) == len(rig.events) == 5
    await rig.settle(refusals.WINDOW_S)
    assert caplog.messages[5:] == ["refused connections: 15 more within 10 s were only counted"]
    await send(rig, request("GET /ocpp/X19 HTTP/1.1"))
    assert rig.events[-1].charger_id == "X19"


@simulated
async def test_a_site_that_is_slow_to_take_refusals_holds_up_no_charger(rig):
    rig.before_event = lambda event: asyncio.Event().wait() if isinstance(event, Refused) else asyncio.sleep(0)
    await rig.start(max_unauthenticated=1)
    await send(rig, request(Authorization=None))
    await send(rig, request())
    assert len(rig.told(Connected)) == rig.gateway.counters["refused_connections"] == 1


@pytest.mark.parametrize("seed", range(2))
@simulated
async def test_a_damaged_request_is_either_let_in_or_refused_with_a_trace(rig, seed):
    rng = random.Random(seed)
    for number in range(1, 201):
        data = bytearray(request(Sec_WebSocket_Extensions='permessage-deflate; client_max_window_bits="10"'))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = rng.choice([b"", b"\r\n", b"\n", b" ", b":", rng.randbytes(2)])
        (await send(rig, bytes(data)))[1].close()
        await rig.settle()
        assert rig.gateway.counters["connections"] + rig.gateway.counters["refused_connections"] == number
    assert 20 < rig.gateway.counters["connections"] < 180
    assert not rig.gateway.counters["internal_errors"]
