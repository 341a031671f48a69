"""A small central system on the stock `ocpp` classes, which checks every message against its schema."""

import asyncio
import itertools
import json
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress
from datetime import UTC, datetime
from urllib.parse import urlsplit

from ocpp import messages, v16, v201
from ocpp.exceptions import InternalError
from ocpp.messages import Call, CallError
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from classcharge.clock import Clock, SimulatedClock
from classcharge.config import Site
from classcharge.simulator.live.world import World

START = 1_900_800_000.0
"""A midnight, UTC."""
VERSIONS = ["1.6", "2.0.1"]


def iso(instant):
    return datetime.fromtimestamp(instant, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Peer:
    """Hands every call to the `MockCsms`, under its wire names."""

    def __init__(self, charger_id, socket, csms):
        super().__init__(charger_id, socket)
        self.csms = csms

    async def _handle_call(self, call):
        csms = self.csms
        csms.calls.append((self.id, call.action, call.payload, csms.clock.now()))
        if csms.strict:
            csms.check(call, self._ocpp_version)
        if call.action in csms.failing:
            await self._send(call.create_call_error(InternalError()).to_json())
        elif call.action not in csms.unanswered:
            reply = csms.reply(call, self._ocpp_version) | csms.added.get(call.action, {})
            await self._send(call.create_call_result(reply).to_json())


class Peer16(Peer, v16.ChargePoint):
    pass


class Peer201(Peer, v201.ChargePoint):
    pass


class MockCsms:
    def __init__(self, clock, strict=True):
        self.clock = clock
        self.strict = strict
        self.calls, self.faults, self.handshakes = [], [], []
        self.without_connection_header = []
        self.peers = {}
        self.failing, self.unanswered, self.blocked = set(), set(), set()
        self.boot_status = "Accepted"
        self.added = {}
        """Fields to add to the replies to an action."""
        self.ahead_s = 0
        self.transaction_ids = itertools.count(1)
        self.call_ids = itertools.count(1)

    @asynccontextmanager
    async def listening(self, port=0, **options):
        def prefer_201(_, offered):
            return max(offered, default=None)

        def supply_header(_, request):
            if "Connection" not in request.headers:
                self.without_connection_header.append(request.path)
                request.headers["Connection"] = "Upgrade"

        async with serve(
            self.talk,
            "127.0.0.1",
            port,
            select_subprotocol=prefer_201,
            process_request=supply_header,
            ping_interval=None,
            close_timeout=0.05,
            **options,
        ) as server:
            self.port = server.sockets[0].getsockname()[1]
            self.url = f"{'wss' if 'ssl' in options else 'ws'}://127.0.0.1:{self.port}/ocpp"
            yield self

    async def talk(self, socket):
        self.handshakes.append(socket.request)
        charger_id = urlsplit(socket.request.path).path.rpartition("/")[2]
        self.peers[charger_id] = (Peer201 if socket.subprotocol == "ocpp2.0.1" else Peer16)(charger_id, socket, self)
        with suppress(ConnectionClosed):
            await self.peers[charger_id].start()

    def check(self, message, version):
        payload = message.payload
        try:
            messages._validate_payload(message, version)
        except Exception as fault:
            self.faults.append(f"{message.action}: {fault}")
        message.payload = payload

    def reply(self, call, version):
        now = iso(self.clock.now() + self.ahead_s)
        token = call.payload.get("idTag") or call.payload.get("idToken", {}).get("idToken")
        verdict = {"status": "Blocked" if token in self.blocked else "Accepted"}
        match call.action:
            case "BootNotification":
                return {"status": self.boot_status, "currentTime": now, "interval": 300}
            case "Heartbeat":
                return {"currentTime": now}
            case "StartTransaction":
                return {"transactionId": next(self.transaction_ids), "idTagInfo": verdict}
            case "Authorize" | "TransactionEvent" if token:
                return {"idTagInfo" if version == "1.6" else "idTokenInfo": verdict}
            case "NotifyEVChargingNeeds" | "NotifyEVChargingSchedule" | "DataTransfer":
                return {"status": "Accepted"}
        return {}

    async def call(self, charger_id, action, payload, timeout_s=30):
        """The reply's payload, or a CALLERROR's code."""
        peer, unique_id = self.peers[charger_id], str(next(self.call_ids))
        await peer._send(Call(unique_id, action, payload).to_json())
        async with self.clock.timeout(timeout_s):
            while (reply := await peer._response_queue.get()).unique_id != unique_id:
                pass
        if isinstance(reply, CallError):
            return reply.error_code
        reply.action = action
        self.check(reply, peer._ocpp_version)
        return reply.payload

    def received(self, action, charger_id=None):
        return [payload for sender, name, payload, _ in self.calls if name == action and charger_id in (None, sender)]

    def booked_kwh(self):
        """Each ended transaction's energy, with repeats counted once."""
        starts = {json.dumps([c, p]): (c, p) for c, action, p, _ in self.calls if action == "StartTransaction"}
        stops = {(c, p["timestamp"], p["meterStop"]) for c, action, p, _ in self.calls if action == "StopTransaction"}
        total_wh = sum(stop[2] for stop in stops) - sum(payload["meterStart"] for _, payload in starts.values())
        signs = {"Started": -1, "Ended": 1}
        ends = {
            (c, p["transactionInfo"]["transactionId"], p["eventType"]): p["meterValue"][-1]["sampledValue"][0]["value"]
            for c, action, p, _ in self.calls
            if action == "TransactionEvent" and p["eventType"] in signs
        }
        return (total_wh + sum(signs[kind] * value for (_, _, kind), value in ends.items())) / 1000


@contextmanager
def serving_in_thread(listening):
    """Keeps the async context `listening()` open, for tests that block."""
    with ThreadPoolExecutor(1) as pool:
        started, done = Future(), Future()

        async def main():
            async with listening() as server:
                started.set_result(server)
                await asyncio.wrap_future(done)

        serving = pool.submit(asyncio.run, main())
        try:
            yield started.result(60)
        finally:
            done.set_result(None)
        serving.result()


@contextmanager
def in_thread():
    """A `MockCsms` on the wall clock."""
    with serving_in_thread(MockCsms(Clock()).listening) as csms:
        yield csms
    assert csms.faults == []


def make_site(chargers=1, charger=None, **sections):
    listed = [{"id": f"CP{n + 1}", "password": "secret", **(charger or {})} for n in range(chargers)]
    return Site.model_validate({"site": {"timezone": "UTC", "grid_limit_kw": 100}, "chargers": listed} | sections)


def play(test, site=None, version="1.6", strict=True, **options):
    """Run `test(world, csms)` in simulated time. With `version` None the fleet is half and half."""
    clock = SimulatedClock(START)
    share = {"1.6": 0, "2.0.1": 1, None: 0.5}[version]

    async def main():
        async with (
            MockCsms(clock, strict).listening() as csms,
            World(site or make_site(), clock, csms.url, share_201=share, **options) as world,
        ):
            outcome = await asyncio.wait_for(test(world, csms), 300)
        assert csms.faults == []
        return outcome

    return clock.run(main())
