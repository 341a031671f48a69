"""The real central system, on a real Redis, as a process that can be stopped, killed and started again."""

import asyncio
from contextlib import AsyncExitStack
from types import SimpleNamespace
from unittest import mock

from redis.exceptions import ResponseError

from classcharge.csms.live.site import LiveSite
from classcharge.csms.ocpp.gateway import Gateway
from classcharge.csms.planning import planner
from classcharge.csms.store import watch
from classcharge.csms.store.client import Client
from classcharge.csms.store.opening import open_on
from classcharge.errors import UnavailableError


class Disk:
    """Redis behind one blocking connection, so that its speed cannot change the order of events."""

    def __init__(self, connection, loop):
        self.down_until = 0.0
        self.latency_s = 0.0
        self._connection, self._loop = connection, loop
        self._writes, self._scripts = [], set()
        self._send("FLUSHALL")

    @property
    def is_down(self):
        return self._loop.time() < self.down_until

    def execute(self, *command):
        reply = self._send(*command)
        if command[0] in ("EVALSHA", "HSET", "HDEL", "HINCRBY", "SET", "DEL"):
            self._writes.append((self._loop.time(), command))
        return reply

    def load(self, script):
        if script.digest not in self._scripts:
            self._scripts.add(self._send("SCRIPT", "LOAD", script.source).decode())

    def lose_writes(self, since):
        self._writes = [write for write in self._writes if write[0] < since]
        self._send("FLUSHALL")
        for _, command in self._writes:
            self._send(*command)

    def _send(self, *command):
        self._connection.send_command(*command)
        return self._connection.read_response()


class DiskClient(Client):
    def __init__(self, disk):
        self.endpoint = SimpleNamespace(address="the simulated host")
        self.dead = False
        self._disk = disk

    @property
    def connection(self):
        return None if self.dead or self._disk.is_down else self._disk

    async def call(self, *command):
        """A failure comes before the command or after it, whenever the disk or the process went."""
        await self._pass()
        reply = self._disk.execute(*command)
        await self._pass()
        return reply

    async def run(self, script, *arguments, replicas=0):
        try:
            self._disk.load(script)
            return await self.call("EVALSHA", script.digest, 0, *arguments)
        except ResponseError as error:
            raise UnavailableError(str(error)) from None

    async def _pass(self):
        await asyncio.sleep(self._disk.latency_s)
        if self.connection is None:
            raise UnavailableError("the store cannot be reached")


class Broker:
    """What the site uses of an MQTT client, and what the simulated devices use of theirs."""

    prefix, connected = "classcharge/site", True

    def __init__(self):
        self.on_setpoint = lambda topic, payload: None
        self.callbacks = {}

    def subscribe(self, topic, callback):
        self.callbacks.setdefault(topic, []).append(callback)

    def on_connect(self, callback):
        callback()

    def publish(self, topic, payload, retain=False):
        if self.connected and topic.endswith("/set"):
            asyncio.get_running_loop().call_soon(self.on_setpoint, topic.removesuffix("/set"), payload)
        return self.connected

    def deliver(self, topic, payload):
        for callback in self.callbacks.get(topic, ()):
            callback(payload, False)

    async def flush(self):
        """Nothing is queued."""


class InlineWorker:
    busy = False

    def submit(self, job):
        return asyncio.get_running_loop().run_in_executor(None, job)

    def close(self):
        """It has no thread."""


class Host:
    """All that `Node` runs on one box, but for the HTTP listener."""

    def __init__(self, loop, clock, disk, broker, folder, observers=()):
        self.live = None
        self.alarms = set()
        """The kinds that were ever raised."""
        self._loop, self._clock, self._disk, self._broker, self._folder = loop, clock, disk, broker, folder
        self._client = self._stack = None
        self._observers = observers

    async def start(self, site):
        async with AsyncExitStack() as stack:
            self._client = DiskClient(self._disk)
            stack.enter_context(mock.patch.object(planner, "Worker", InlineWorker))
            stack.enter_context(mock.patch.object(watch, "_PROBE_EVERY_S", 5))  # A tenth of the run time otherwise.
            stack.callback(self._broker.callbacks.clear)
            store = await stack.enter_async_context(open_on(self._client, site, self._folder, self._clock))
            backend = SimpleNamespace()
            gateway = Gateway(site.ocpp, backend, self._clock, frame_observers=self._observers)
            live = LiveSite(site, store, gateway, site.mqtt and self._broker, self._clock, None, tuple)
            backend.admission, backend.handle = live.backend.admission, live.backend.handle
            live.alarms.subscribe(lambda alarm, _: self.alarms.add(alarm.kind))
            await live.load()
            await stack.enter_async_context(live.running())
            await stack.enter_async_context(gateway)
            self._broker.connected, self.live, self._stack = True, live, stack.pop_all()

    def die(self):
        """From this instant nothing reaches the store, a charger or the battery. Call `stop` to tidy up."""
        self._client.dead, self._broker.connected, self.live = True, False, None
        self._loop.cut_server()

    async def stop(self):
        stack, self._stack, self.live = self._stack, None, None
        if stack is not None:
            await stack.aclose()

    @property
    def standing(self):
        return {alarm.kind for alarm in self.live.alarms.active.values()} if self.live else set()
