"""A small central system as the `ocpp` package's manual would have it written, in which faults can be planted.

It asks for a setting after each boot, gives each transaction 16 A, and calls the chargers one at a time.
"""

import asyncio
import itertools
import json
from contextlib import asynccontextmanager, contextmanager, suppress

from ocpp import messages, v16, v201
from ocpp.routing import after, on
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from tests.support.mock_csms import iso, serving_in_thread

PLANTED = {
    "invalid_reply": "the reply to a status has a field that no schema knows",
    "concurrent_calls": "it clears the cache without waiting for the reply to its last call",
    "repeated_message_id": "all its calls have one id",
    "profile_for_ended_transaction": "it pauses a transaction that has just ended",
    "unanswered_call": "it never answers Authorize",
}
SCHEDULE = {"charging_rate_unit": "A", "charging_schedule_period": [{"start_period": 0, "limit": 16}]}
PROFILE = {"stack_level": 1, "charging_profile_purpose": "TxProfile", "charging_profile_kind": "Relative"}


class Common:
    def __init__(self, charger_id, socket, csms):
        super().__init__(charger_id, socket)
        self.csms, self.faults = csms, csms.faults
        ids = itertools.count(1)
        self._unique_id_generator = lambda: "1" if "repeated_message_id" in self.faults else f"{charger_id}-{next(ids)}"

    async def _send(self, message):
        if message.startswith("[3") and self.csms.delay_s:
            await asyncio.sleep(self.csms.delay_s)
        await super()._send(message)

    async def _handle_call(self, call):
        self.csms.calls.append((self.id, call.action, call.payload))
        if call.action == "StatusNotification" and "invalid_reply" in self.faults:
            await self._send(json.dumps([3, call.unique_id, {"ok": True}]))
        elif not (call.action == "Authorize" and "unanswered_call" in self.faults):
            await super()._handle_call(call)

    async def command(self, request):
        with suppress(ConnectionClosed):
            await self.call(request)

    @on("BootNotification")
    def boot(self, **_):
        return self._call_result.BootNotification(iso(self.csms.now()), 300, self.csms.boot_status)

    @after("BootNotification")
    async def set_up(self, **_):
        if "concurrent_calls" in self.faults:
            for number in range(2):
                await self._send(json.dumps([2, f"hasty-{number}", "ClearCache", {}]))
        elif self.csms.boot_status != "Rejected":
            await self.command(self.question())

    @on("Heartbeat")
    def heartbeat(self, **_):
        return self._call_result.Heartbeat(iso(self.csms.now()))

    @on("StatusNotification")
    def status(self, **_):
        return self._call_result.StatusNotification()

    @on("MeterValues")
    def meter_values(self, **_):
        return self._call_result.MeterValues()


class Old(Common, v16.ChargePoint):
    def question(self):
        return v16.call.GetConfiguration(["NumberOfConnectors"])

    @on("Authorize")
    def authorize(self, **_):
        return v16.call_result.Authorize({"status": "Accepted"})

    @on("StartTransaction")
    def start_transaction(self, **_):
        self.transaction_id = next(self.csms.transaction_ids)
        return v16.call_result.StartTransaction(self.transaction_id, {"status": "Accepted"})

    @after("StartTransaction")
    async def grant(self, connector_id, **_):
        await self.limit(connector_id, self.transaction_id)

    @on("StopTransaction")
    def stop_transaction(self, **_):
        return v16.call_result.StopTransaction()

    @after("StopTransaction")
    async def tidy_up(self, transaction_id, **_):
        if "profile_for_ended_transaction" in self.faults:
            await self.limit(1, transaction_id)

    async def limit(self, connector_id, transaction_id):
        own = {"charging_profile_id": connector_id, "transaction_id": transaction_id, "charging_schedule": SCHEDULE}
        await self.command(v16.call.SetChargingProfile(connector_id, PROFILE | own))


class New(Common, v201.ChargePoint):
    def question(self):
        return v201.call.GetVariables([{"component": {"name": "TxCtrlr"}, "variable": {"name": "TxStartPoint"}}])

    @on("Authorize")
    def authorize(self, **_):
        return v201.call_result.Authorize({"status": "Accepted"})

    @on("NotifyEvent")
    def notify_event(self, **_):
        return v201.call_result.NotifyEvent()

    @on("TransactionEvent")
    def transaction_event(self, id_token=None, **_):
        return v201.call_result.TransactionEvent(id_token_info=id_token and {"status": "Accepted"})

    @after("TransactionEvent")
    async def grant(self, event_type, transaction_info, evse, **_):
        if event_type == "Started" or (event_type == "Ended" and "profile_for_ended_transaction" in self.faults):
            own = {"id": evse["id"], "transaction_id": transaction_info["transaction_id"]}
            own["charging_schedule"] = [SCHEDULE | {"id": 1}]
            await self.command(v201.call.SetChargingProfile(evse["id"], PROFILE | own))


class StockCsms:
    """`delay_s` passes before each reply."""

    def __init__(self, faults=(), *, delay_s=0, now=lambda: 1_900_000_000, boot_status="Accepted"):
        self.faults, self.delay_s, self.now, self.boot_status = set(faults), delay_s, now, boot_status
        self.transaction_ids, self.calls = itertools.count(1), []

    @asynccontextmanager
    async def listening(self, port=0):
        options = {"subprotocols": ["ocpp1.6", "ocpp2.0.1"], "ping_interval": None, "close_timeout": 0.05}
        async with serve(self._talk, "127.0.0.1", port, backlog=4096, **options) as server:
            self.url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/ocpp"
            with _without_threads():
                yield self

    def in_thread(self):
        return serving_in_thread(self.listening)

    def received(self, action):
        return [payload for _, name, payload in self.calls if name == action]

    async def _talk(self, socket):
        kind = Old if socket.subprotocol == "ocpp1.6" else New
        with suppress(ConnectionClosed):
            await kind(socket.request.path.rpartition("/")[2], socket, self).start()


@contextmanager
def _without_threads():
    """The package checks schemas in a thread pool, whose delays a loaded machine does not bound."""
    before, messages.ASYNC_VALIDATION = messages.ASYNC_VALIDATION, False
    try:
        yield
    finally:
        messages.ASYNC_VALIDATION = before
