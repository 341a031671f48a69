"""Gives a fleet's frames one order, so that a seed gives one run against a central system in real time.

At each instant of the simulated clock, chargers connect and make their calls one at a time, in the fleet's order.
The central system's own calls are put off until it has gone quiet, and are then answered in that order too. The clock
stands still until nothing is left to say.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import NamedTuple

from classcharge.clock import Clock
from classcharge.simulator.live.charger.frames import OcppFrame, Receipt
from classcharge.simulator.live.charger.station import SimulatedStation

_MAX_ROUNDS = 200
"""Then the clock goes on, even if the central system never stops calling."""
_BLOCKED_S = 1.0
"""A central system that has not replied by then may be waiting for the answer to a call of its own."""


class _Deferred(NamedTuple):
    frame: OcppFrame
    receipt: Receipt
    connection: int


class Lockstep:
    """`quiet_s` without a frame count as quiet, and a reply is waited for up to `reply_s`. Both are real seconds."""

    def __init__(self, clock: Clock, quiet_s: float, reply_s: float) -> None:
        self._clock, self._quiet_s, self._reply_s = clock, quiet_s, reply_s
        self._stations: list[SimulatedStation] = []
        self._places: dict[str, int] = {}
        self._callers: set[int] = set()
        self._deferred: dict[int, list[_Deferred]] = {}
        self._turn: str | None = None
        self._latest = 0
        """The charger that has spoken last."""
        self._running, self._answers_pings = False, True
        self._lock = asyncio.Lock()
        self._hold = ExitStack()
        self._busy, self._idle, self._arrived = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._idle.set()

    def admit(self, stations: Iterable[SimulatedStation]) -> None:
        self._stations = list(stations)
        for place, station in enumerate(self._stations):
            self._places[station.id], station.turns = place, self

    def may_call(self, charger_id: str) -> bool:
        if self._turn == charger_id:
            self._turn = None
            return True
        self._callers.add(self._places[charger_id])
        self._wake()
        return False

    def defer(self, frame: OcppFrame, receipt: Receipt) -> None:
        place = self._places[frame.charger_id]
        connection = self._stations[place].conversation.connections
        self._deferred.setdefault(place, []).append(_Deferred(frame, receipt, connection))
        self._arrived.set()
        self._wake()

    @asynccontextmanager
    async def connecting(self) -> AsyncIterator[None]:
        with self._clock.hold():
            async with self._lock:
                yield

    async def settle(self) -> None:
        """Returns once the central system has had its say on all that has happened."""
        if self._running:
            self._wake()
            await self._idle.wait()

    async def run(self) -> None:
        self._running = True
        try:
            while True:
                await self._busy.wait()
                async with self._lock:
                    await self._talk_until_quiet()
                self._busy.clear()
                self._idle.set()
                self._hold.close()
        finally:
            self._running = False
            self._idle.set()
            self._hold.close()

    def _wake(self) -> None:
        if not self._busy.is_set():
            self._hold.enter_context(self._clock.hold())
            self._idle.clear()
            self._busy.set()

    async def _talk_until_quiet(self) -> None:
        await self._make_calls()
        for _ in range(_MAX_ROUNDS):
            await self._wait_for_quiet()
            if not (self._deferred or self._callers):
                return
            deferred, self._deferred = self._deferred, {}
            for place in sorted(deferred):
                await self._deliver(place, deferred[place])
                await self._round_trip()
            await self._make_calls()

    async def _make_calls(self) -> None:
        while self._callers:
            self._latest = place = min(self._callers)
            self._callers.remove(place)
            station = self._stations[place]
            self._turn = station.id
            station.endpoint.send_next()
            has_called, self._turn = self._turn is None, None
            if has_called:
                await self._wait_for_reply(place)

    async def _wait_for_reply(self, place: int) -> None:
        station, began = self._stations[place], time.monotonic()
        message_id = station.endpoint.open_call_id
        while station.link.carries_frames and (waited_s := time.monotonic() - began) < self._reply_s:
            self._arrived.clear()
            waiting = self._deferred.pop(place, [])
            due = [each for each in waiting if each.frame.kind != "call" or waited_s > _BLOCKED_S]
            if later := [each for each in waiting if each not in due]:
                self._deferred[place] = later
            await self._deliver(place, due)
            if any(each.frame.kind != "call" and each.frame.message_id == message_id for each in due):
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(self._quiet_s):
                    await self._arrived.wait()

    async def _deliver(self, place: int, frames: list[_Deferred]) -> None:
        self._latest, station = place, self._stations[place]
        for frame, receipt, connection in frames:
            if station.connected and connection == station.conversation.connections:
                await station.endpoint.take(frame, receipt)

    async def _wait_for_quiet(self) -> None:
        deadline = time.monotonic() + _BLOCKED_S + self._quiet_s
        self._arrived.set()
        while self._arrived.is_set() and time.monotonic() < deadline:
            await self._round_trip()
            self._arrived.clear()
            await asyncio.sleep(self._quiet_s)
            await self._round_trip()

    async def _round_trip(self) -> None:
        """A pong shows that the central system has been running, and has read what was sent before the ping."""
        if self._answers_pings:
            try:
                async with asyncio.timeout(self._reply_s):
                    await self._stations[self._latest].link.ping()
            except TimeoutError:
                self._answers_pings = False
