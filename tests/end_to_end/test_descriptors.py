"""`serve` with few open files to spare."""

import asyncio
import json
import resource
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest
from websockets.asyncio.client import connect

from classcharge.testing import Fleet
from tests.support.ocpp_rig import basic, both_versions
from tests.support.programs import CLASSCHARGE
from tests.support.serving import PASSWORD, Serve, site_settings
from tests.support.waiting import eventually

LIMIT = 256
CHARGERS = 40
LIMITED = ["sh", "-c", f'ulimit -n {LIMIT} && exec "$@"', "sh", *CLASSCHARGE]
ZONES = ["Asia/Tokyo", *(f"Etc/GMT+{hours}" for hours in range(1, 12))]


def crowd(stack, port, sent=b""):
    for _ in range(LIMIT + 26):
        stranger = stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=60))
        with suppress(ConnectionError):
            stranger.sendall(sent)


@both_versions
@pytest.mark.parametrize(
    ("to_http", "to_ocpp"),
    [
        (b"", b""),
        (b"POST /api/v1/login HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n", b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"),
    ],
    ids=["silent", "stalled or refused"],
)
def test_strangers_on_both_ports_leave_room_for_chargers_and_the_operator(tmp_path, version, to_http, to_ocpp):
    with Serve(tmp_path, site_settings(CHARGERS), command=LIMITED) as serve, ExitStack() as stack:
        events = stack.enter_context(serve.http.stream("GET", "/api/v1/events")).iter_lines()
        crowd(stack, serve.http_port, to_http)
        crowd(stack, serve.ocpp_port, to_ocpp)
        fleet = stack.enter_context(Fleet(serve.ocpp_url, chargers=CHARGERS, password=PASSWORD, ocpp_version=version))
        fleet.plug("CP001", token="AFTER-THE-CROWD")
        fleet.wait_for(lambda: serve.items("sessions") and fleet.connector("CP001").current_a)

        assert httpx.get(f"{serve.http_url}/healthz", timeout=60, trust_env=False).status_code == 200
        assert any("AFTER-THE-CROWD" in line for line in events)
        assert sum(charger["connected"] for charger in serve.items("chargers")) == CHARGERS
        assert fleet.finish()["messages_dropped"] == 0
        assert "Too many open files" not in serve.log
        assert "Traceback" not in serve.log


def messages(version):
    time = "2030-03-04T08:00:00"
    if version == "1.6":
        return {
            "BootNotification": {"chargePointVendor": "a", "chargePointModel": "b"},
            "StatusNotification": {"connectorId": 1, "errorCode": "NoError", "status": "Preparing"},
            "Authorize": {"idTag": "TAG"},
            "StartTransaction": {"connectorId": 1, "idTag": "TAG", "meterStart": 0, "timestamp": time},
            "StopTransaction": {"transactionId": 1, "meterStop": 5, "timestamp": time},
        }
    token = {"idToken": {"idToken": "TAG", "type": "ISO14443"}}
    event = {"eventType": "Started", "triggerReason": "Authorized", "transactionInfo": {"transactionId": "T"}}
    return {
        "BootNotification": {"reason": "PowerUp", "chargingStation": {"vendorName": "a", "model": "b"}},
        "StatusNotification": {"evseId": 1, "connectorId": 1, "connectorStatus": "Occupied", "timestamp": time},
        "Authorize": token,
        "TransactionEvent": event | token | {"seqNo": 0, "timestamp": time, "evse": {"id": 1}},
    }


def leave_one_descriptor(pid):
    """The limit bounds a descriptor's number, and a new one takes the lowest that is free."""
    used = {int(entry.name) for entry in Path("/proc", str(pid), "fd").iterdir()}
    lowest_free = min(set(range(len(used) + 1)) - used)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (lowest_free + 1, resource.prlimit(pid, resource.RLIMIT_NOFILE)[1]))


@both_versions
async def test_a_charger_that_takes_the_last_descriptor_is_served(tmp_path, version):
    with Serve(tmp_path, site_settings([{"timezone": zone} for zone in ZONES])) as serve:
        limits = resource.prlimit(serve.process.pid, resource.RLIMIT_NOFILE)
        options = {"subprotocols": [f"ocpp{version}"], "additional_headers": basic("CP001", PASSWORD), "proxy": None}
        leave_one_descriptor(serve.process.pid)
        async with asyncio.timeout(60), connect(f"{serve.ocpp_url}/CP001", **options) as charger:
            for action, payload in messages(version).items():
                await charger.send(json.dumps([2, action, action, payload]))
                while (reply := json.loads(await charger.recv()))[0] == 2:
                    await charger.send(json.dumps([4, reply[1], "NotSupported", "", {}]))
                assert reply[:2] == [3, action], reply
        resource.prlimit(serve.process.pid, resource.RLIMIT_NOFILE, limits)
        assert len(await eventually(serve.sessions)) == 1
