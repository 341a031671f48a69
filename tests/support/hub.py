"""A whole central system in this process, on simulated time, with scripted or simulated chargers."""

import functools
import itertools
from contextlib import AsyncExitStack

from websockets.asyncio.client import connect

from classcharge.cli.demo.run import clock_for, run_demo
from classcharge.cli.demo.script import DemoScript
from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.csms.node import Node
from classcharge.csms.ocpp.times import format_time
from classcharge.csms.store import SessionQuery
from tests.support.ocpp_rig import START, Charger, basic
from tests.support.serving import PASSWORD, site_settings


def site(chargers=1, **sections):
    return Site.model_validate(site_settings(chargers, **sections))


def in_hub(test):
    """Runs an async test on the clock of its `hub`."""

    @functools.wraps(test)
    def run(hub, **arguments):
        async def main():
            try:
                await test(hub, **arguments)
            finally:
                await hub.stop()

        hub.clock.run(main())

    return run


def played(test, site, **script):
    """Runs `test(performance)` against the simulator, with MQTT devices, and returns what it returns."""
    script = DemoScript(site=site, begin=START, end=START + 86_400, **script)
    clock = clock_for(script)

    async def main():
        async with run_demo(script, clock) as performance:
            return await test(performance)

    return clock.run(main())


class Hub:
    def __init__(self, folder, start=START):
        self.clock = self.host_clock = SimulatedClock(start)
        self.node = None
        self._folder = folder
        self._stack = AsyncExitStack()

    @property
    def live(self):
        return self.node.live

    @property
    def alarms(self):
        return {alarm.kind for alarm in self.live.alarms.active.values()}

    async def start(self, chargers=1, prepare=lambda live: None, **sections):
        self.site = site(chargers, **sections)
        return await self.restart(prepare)

    async def restart(self, prepare=lambda live: None):
        await self.stop()
        with self.clock.hold():
            node = Node(self.site, self._folder, self.host_clock, durable=False, prepare=prepare)
            self.node = await self._stack.enter_async_context(node)

    async def stop(self):
        with self.clock.hold():
            await self._stack.aclose()

    async def connect(
        self, version="1.6", charger_id="CP001", *, password=PASSWORD, boot=True, replies=None, settle_s=5
    ):
        """A charger that has been set up, and whose first connector is available."""
        if self.node is None:
            await self.start()
        socket = await connect(
            f"ws://127.0.0.1:{self.node.gateway.port}/ocpp/{charger_id}",
            additional_headers=basic(charger_id, password),
            subprotocols=[f"ocpp{version}"],
            ping_interval=None,
            proxy=None,
        )
        charger = Wallbox(socket, version, replies or {}, self.clock)
        self._stack.push_async_callback(charger.cut)
        if boot:
            await charger.boot()
            await charger.say("Available")
        if settle_s:
            await self.clock.sleep(settle_s)
        return charger

    async def sessions(self):
        """As stored, oldest first."""
        found = [session async for session in self.live.store.all_sessions(SessionQuery())]
        return sorted(found, key=lambda session: session.id)

    async def session(self):
        (session,) = await self.sessions()
        return session

    def connector(self, charger_id="CP001", connector_id=1):
        return self.live.registry.connector(charger_id, connector_id)

    def view(self, charger_id="CP001", connector_id=1):
        return self.live.charger_views.connector(self.connector(charger_id, connector_id))

    def reason(self, charger_id="CP001", connector_id=1):
        return self.view(charger_id, connector_id).reason.code


class Wallbox(Charger):
    """Speaks of transactions in the same words on both versions. `at` defaults to now."""

    _names = itertools.count(1)

    def __init__(self, socket, version, replies, clock):
        super().__init__(socket, version, replies)
        self.transaction = None
        self.sequence = 0
        self.last = None
        self._clock = clock

    async def say(self, status, connector=1, at=None):
        if self.version == "1.6":
            fields = {"connectorId": connector, "status": status, "errorCode": "NoError"}
        else:
            status = status if status in ("Available", "Faulted", "Unavailable") else "Occupied"
            fields = {"evseId": connector, "connectorId": 1, "connectorStatus": status}
        return await self.call("StatusNotification", timestamp=self._time(at), **fields)

    async def begin(self, wh=0, *, token="TAG", connector=1, at=None, name=None):
        """Returns the verdict on the token."""
        self.connector = connector
        if self.version == "1.6":
            fields = {"connectorId": connector, "idTag": token, "meterStart": wh, "timestamp": self._time(at)}
            reply = await self._call("StartTransaction", fields)
            self.transaction = reply["transactionId"]
            return reply["idTagInfo"]["status"]
        self.transaction, self.sequence = name or f"T{next(self._names)}", 0
        fields = {"evse": {"id": connector}, "idToken": {"idToken": token, "type": "ISO14443"}}
        return (await self.event("Started", wh, at, **fields))["idTokenInfo"]["status"]

    async def sample(self, wh, *, at=None, watts=None, amperes=()):
        values = [{"measurand": "Current.Import", "phase": f"L{n}", "value": a} for n, a in enumerate(amperes, 1)]
        values += [] if watts is None else [{"measurand": "Power.Active.Import", "value": watts}]
        if self.version != "1.6":
            return await self.event("Updated", wh, at, values)
        values = [value | {"value": str(value["value"])} for value in [{"value": wh}, *values]]
        meter_value = [{"timestamp": self._time(at), "sampledValue": values}]
        fields = {"connectorId": self.connector, "transactionId": self.transaction, "meterValue": meter_value}
        return await self._call("MeterValues", fields)

    async def end(self, wh, *, at=None):
        if self.version != "1.6":
            return await self.event("Ended", wh, at)
        fields = {"transactionId": self.transaction, "meterStop": wh, "timestamp": self._time(at)}
        return await self._call("StopTransaction", fields)

    async def event(self, kind, wh, at=None, values=(), **fields):
        self.sequence += 1
        payload = {
            "eventType": kind,
            "timestamp": self._time(at),
            "triggerReason": "Trigger",
            "seqNo": self.sequence - 1,
            "transactionInfo": {"transactionId": self.transaction},
            "meterValue": [{"timestamp": self._time(at), "sampledValue": [{"value": wh}, *values]}],
        }
        return await self._call("TransactionEvent", payload | fields)

    async def again(self, message=None):
        """The last transaction message, or an earlier `last`, under a new message id."""
        action, payload = message or self.last
        return await self.call(action, **payload)

    def limits(self, purpose="TxProfile", connector=1):
        """The first period's limit of each profile that it has been sent."""
        limits = []
        for payload in self.payloads("SetChargingProfile"):
            profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
            schedule = profile["chargingSchedule"] if self.version == "1.6" else profile["chargingSchedule"][0]
            if profile["chargingProfilePurpose"] == purpose and connector in map(
                payload.get, ("connectorId", "evseId")
            ):
                limits.append(schedule["chargingSchedulePeriod"][0]["limit"])
        return limits

    def _time(self, at):
        return format_time(self._clock.now() if at is None else at)

    async def _call(self, action, payload):
        self.last = action, payload
        return await self.call(action, **payload)
