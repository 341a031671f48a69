"""Running what a deployment runs."""

import asyncio
import json
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import uuid4

from websockets.asyncio.client import connect

from tests.support.waiting import wait_for_port

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def adapted(name, folder, replacements):
    """A copy of a file of deploy/ with this test's paths and ports."""
    text = (DEPLOY / name).read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, str(new))
    (folder / Path(name).name).write_text(text)
    return folder / Path(name).name


@contextmanager
def running(command, port, **options):
    """A server, from when it listens on a loopback port."""
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            wait_for_port(port, process)
            yield process
        finally:
            process.terminate()


async def charge(url, password=None, **options):
    """Plays an OCPP 1.6 charger through a session of 1.5 kWh. Returns the limit that its car was granted."""
    if password:
        url = url.replace("://", f"://{url.rpartition('/')[2]}:{password}@")
    async with connect(url, subprotocols=["ocpp1.6"], proxy=None, open_timeout=60, **options) as socket:
        charger = _Charger(socket)
        await charger.call("BootNotification", chargePointVendor="Test", chargePointModel="Deploy")
        await charger.call("StatusNotification", connectorId=1, errorCode="NoError", status="Preparing")
        started = await charger.call(
            "StartTransaction", connectorId=1, idTag="card", meterStart=0, timestamp=_now(-600)
        )
        await charger.call("StatusNotification", connectorId=1, errorCode="NoError", status="SuspendedEVSE")
        while not charger.granted_a:
            await charger.receive()
        await charger.call("StopTransaction", transactionId=started["transactionId"], meterStop=1500, timestamp=_now())
        return charger.granted_a


def _now(offset_s=0):
    return (datetime.now(UTC) + timedelta(seconds=offset_s)).isoformat()


class _Charger:
    def __init__(self, socket):
        self.socket = socket
        self.granted_a = 0

    async def call(self, action, **payload):
        await self.socket.send(json.dumps([2, str(uuid4()), action, payload]))
        while (result := await self.receive()) is None:
            pass
        return result

    async def receive(self):
        """Returns a result, or accepts a call."""
        kind, message_id, *rest = json.loads(await asyncio.wait_for(self.socket.recv(), 120))
        if kind != 2:
            assert kind == 3, rest
            return rest[0]
        action, payload = rest
        if action == "SetChargingProfile" and payload["csChargingProfiles"]["chargingProfilePurpose"] == "TxProfile":
            self.granted_a = payload["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"]
        await self.socket.send(
            json.dumps([3, message_id, {} if action == "GetConfiguration" else {"status": "Accepted"}])
        )
        return None
