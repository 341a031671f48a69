"""Plays one story against the real central system, and says what went wrong."""

import asyncio
import copy
import logging
import math
import tempfile
import traceback
import zlib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from classcharge.config import Site
from classcharge.errors import UnavailableError
from tests.simulation.books import check_books
from tests.simulation.circuits import Circuits
from tests.simulation.dimming import Contact
from tests.simulation.erasure import check_erasure
from tests.simulation.happenings import Happenings
from tests.simulation.holders import Holders
from tests.simulation.host import Broker, Disk, Host
from tests.simulation.modbus import Inverter
from tests.simulation.network import LoopClock, VirtualLoop
from tests.simulation.promises import Promises
from tests.simulation.service import EVERY_S, Service
from tests.simulation.signed import check_signed
from tests.simulation.site import RealSite, listed_as_blocked
from tests.simulation.statements import check_statements
from tests.simulation.story import is_valid
from tests.simulation.upstream import HostileBackend

START = 1_900_000_000.0
_AFTERMATH_S = 420
"""How long a story goes on at most, while something that may yet break a rule has not ended."""
_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None
_DRAIN_S = 3000
_LISTS_S = 1200


@dataclass(frozen=True)
class Verdict:
    rule: str | None
    """The first that was broken."""
    detail: str
    broken: frozenset
    """The assumptions of the manual that the story broke."""
    seconds: float
    writes: int
    digest: int
    """Of all that the chargers were told, and when."""


def play(story, connection, trace=None):
    """`connection` is to a Redis that may be emptied. `trace` is called with each line of a log."""
    loop = VirtualLoop(START)
    with tempfile.TemporaryDirectory(dir=_MEMORY) as folder:
        run = Run(story, loop, Disk(connection, loop), Path(folder), trace)
        with _errors_reported(run, loop), asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(run.main())
    rule, detail = run.failure or run.missed_alarm or (None, "")
    return Verdict(rule, detail, frozenset(run.broken), run.now - START, run.circuits.writes, run.digest)


class Run:
    """The state of a story: the site file as it is edited, and what the oracles need to know of the past."""

    def __init__(self, story, loop, disk, folder, trace):
        self.failure, self.ended, self.broken, self.digest, self.trace = None, False, set(), 0, trace
        self.missed_alarm = None
        self.began_at, self.disk, self.host_clock = START, disk, LoopClock(loop)
        self._story, self._loop, self._broker, self._folder = story, loop, Broker(), folder
        self.host = Host(loop, self.host_clock, disk, self._broker, folder, [self] if trace else [])
        self.circuits = Circuits(self)
        self.contact = Contact(self)
        self.holders = Holders(self)
        self.promises = Promises(self)
        self.file = copy.deepcopy(story.settings)
        self.site = None
        """What the running process was given."""
        names = [box.settings["id"] for box in story.boxes]
        self.troubled_at = dict.fromkeys(names, START)
        self.switched_off = set()
        self.has_connected, self.taken_over = set(), set()
        """The chargers that the store knows of, and those that the site has found clean."""
        self.lost, self.steps, self.limited_until = [], 0, -math.inf
        self.limits_a, self.firm_a = {}, math.inf
        self._tasks, self._host_tasks, self._going_down = [], [], False
        disk.latency_s = story.store_latency_s

    @property
    def now(self):
        return self._loop.time()

    def fail(self, rule, detail):
        """Keeps the first failure. The story ends at the next check."""
        self.failure = self.failure or (rule, f"at {self.now - START:.1f} s, {detail}")

    def miss_alarm(self, breach):
        """It fails the story too. The story goes on, to show whether a rule is broken as a result."""
        told = f"at {self.now - START:.1f} s, {breach}, and there was no alarm"
        self.missed_alarm = self.missed_alarm or ("silent breach", told)

    def spawn(self, work, *, of_host=False):
        task = asyncio.create_task(work)
        (self._host_tasks if of_host else self._tasks).append(task)
        return task

    def later(self, seconds, callback):
        self._loop.call_later(seconds, lambda: self.ended or callback())

    async def main(self):
        self.world = world = RealSite(self._story, LoopClock(self._loop), self._broker, self._watch_write)
        self.above = {each.id: [up.id for up in world.site.circuits_above(each.id)] for each in world.site.circuits}
        self.above[None] = []
        self.inverter = Inverter(self, self._loop, self._broker)
        happenings, service = Happenings(self), Service(self)
        self.upstream = await HostileBackend(self).start() if "upstream" in self.file else None
        await self._start()
        world.begin()
        for happening in self._story.happenings:
            self.later(happening.at, lambda it=happening: (self.log(it), happenings.happen(it)))
        end = START + max((each.at for each in self._story.happenings), default=0)
        try:
            while not self.failure and (
                self.promises.standing or self.now < end + (_AFTERMATH_S if service.doubts else self._story.aftermath_s)
            ):
                await asyncio.sleep(EVERY_S)
                self._observe()
                self.contact.check()
                service.check()
                if self.upstream:
                    self.upstream.check()
            if not self.failure:
                await self._finish()
        finally:
            self.ended = True
            await self._cancel(self._tasks)
            await self._cancel(self._host_tasks)
            await self.host.stop()
            await world.close()
            if self.upstream:
                await self.upstream.backend.stop()

    def log(self, line):
        if self.trace:
            self.trace(f"{self.now - START:8.2f} {line}")

    def on_frame(self, charger_id, direction, frame, _):
        self.log(f"{charger_id} {'->' if direction == 'in' else '<-'} {frame.decode()}")

    # What the oracles ask

    def reachable(self, name):
        listed = self.host.live and name in self.host.live.registry.chargers
        station = self.world.chargers[name]
        return bool(listed) and station.online and not station.link.half_open and not self.disk.is_down

    def calm_s(self, name):
        """For how long it, its link and the central system have been well."""
        return self.now - self.troubled_at[name]

    def trouble(self, name, for_s=0):
        self.troubled_at[name] = max(self.troubled_at[name], self.now + for_s)

    def is_held_back(self, connector):
        """By an operator's wish."""
        live = self.host.live
        control = live and live.control.regulator.connector(f"{connector.station.id}/{connector.id}", self.now)
        return not control or control.caps_a or control.reason == "paused" or self.now < self.limited_until + 60

    # The site file, and the hardware that follows it

    def save(self, file):
        """Returns whether the file passes its checks, and the operator goes on with it."""
        if valid := is_valid(_settings(file)):
            self.file = file
        return valid

    async def reload(self):
        site = Site.model_validate(_settings(self.file))
        self._take(site)
        self.host.live.commissioning.reload(site)

    def settle_edits(self, *, at_once=False):
        """The electrician follows the site file, but can do so only to a charger that has been lowered or is in reach.

        Of a charger that the store has never heard of, the file is all that is known, so it must be true.
        """
        listed = {each["id"]: each for each in self._file_in_force["chargers"]}
        for name, station in self.world.chargers.items():
            settings, unheard = listed[name], at_once or name not in self.has_connected or name in self.switched_off
            wanted = {"circuit": settings["circuit"], "rotation": settings["rotation"]}
            changes = {key: value for key, value in wanted.items() if getattr(station.wiring, key) != value}
            changes = changes if unheard or station.connected else {}
            if (max_a := settings.get("max_current_a", 32)) < station.wiring.max_current_a:
                futures = [self.circuits.future(each) for each in station.connectors]
                if unheard or all(max(each.at(at)) <= max_a for each in futures for at in each.changes):
                    changes["max_current_a"] = max_a
            if changes:
                self._rewire(station, changes)
            gone = not (settings.get("enabled", True) and settings.get("listed", True))
            gone |= settings.get("connectors", 1) < len(station.connectors)
            if gone and unheard and name not in self.switched_off:
                self.power_off(name, 300)

    def power_off(self, name, for_s):
        """Nobody uses it until it is in touch again."""
        station = self.world.chargers[name]
        for connector in station.connectors:
            connector.unplug()
        station.reboot(for_s)
        self.switched_off.add(name)
        self.settle_edits()

    # The host

    async def take_down(self, down_s, *, killed=False, lost_s=0):
        if self._going_down or not (killed or self.host.live):
            return
        self._going_down = True
        await self._cancel(self._host_tasks)
        await self.host.stop()
        if lost_s:
            self.disk.lose_writes(self.now - lost_s)
            self.lost.append((self.now - lost_s, self.now))
            self.has_connected.clear()
            self.taken_over.clear()
            self.settle_edits(at_once=True)
        await asyncio.sleep(down_s)
        await self._start()
        self._going_down = False

    async def _start(self):
        while not self.host.live:
            site = Site.model_validate(_settings(self.file))
            self._take(site)
            try:
                await self.host.start(site)
            except UnavailableError:
                await asyncio.sleep(3)
        self.started_at = self.now
        self.host.live.alarms.subscribe(
            lambda alarm, on: self.log(f"alarm {alarm.id} {alarm.message if on else 'ends'}")
        )

    def _take(self, site):
        self.site, self.policy, self._file_in_force = site, site.control.policy, self.file
        self.settle_s, self.lease_s = site.safety.settle_s, site.safety.lease_s
        limits_a = {circuit["id"]: circuit["limit_a"] for circuit in self.file["circuits"]}
        firm_a = max(0, site.premises.grid_limit_kw - site.premises.building_reserve_kw) * 1000 / 230
        if firm_a < self.firm_a or any(limits_a[name] < limit_a for name, limit_a in self.limits_a.items()):
            self._fell_at = self.now
        self.limits_a, self.firm_a = limits_a, firm_a
        self.phase_limit_a = site.premises.grid_limit_kw * 1000 / 230 / 3
        self.circuits.disturbed_at = max(self.circuits.disturbed_at, self._fell_at)
        self.settle_edits()

    def _rewire(self, station, changes):
        for connector in station.connectors:
            connector.book_energy()
            connector._draw(0.0, 0, 0.0)
        station.wiring = station.wiring.model_copy(update=changes)
        for connector in station.connectors:
            connector.grid_phases = station.wiring.grid_phases(connector.id)
        station.refresh()
        if changes.keys() - {"max_current_a"}:
            self.circuits.disturb()

    @contextmanager
    def _watch_write(self, station, action):
        self._note_contact(station)
        with self.circuits.watch_write(station, action):
            yield
        stored = [(each.connector_id, each.purpose, each.level, each.periods, each.start) for each in station.profiles]
        self.digest = zlib.crc32(repr((self.now, station.id, stored)).encode(), self.digest)

    def _note_contact(self, station):
        if station.id in self.switched_off and station.connected:
            self.switched_off.remove(station.id)
            self.circuits.disturb()
        if station.connected:
            self.has_connected.add(station.id)

    def _observe(self):
        live = self.host.live
        for name, station in self.world.chargers.items():
            self._note_contact(station)
            if not self.reachable(name) or len(station.outbox) > 2:
                self.trouble(name)
            if live:
                control = live.control.regulator.connector(f"{name}/1", self.now)
                (self.taken_over.add if control and not control.foreign else self.taken_over.discard)(name)
        if live and live.control.regulator.status.import_limits_kw:
            self.limited_until = self.now
        self.settle_edits()
        self._check_conduct()

    def _check_conduct(self):
        """Without its store it rightly refuses a message or leaves it waiting. A lost write may have been a stop."""
        excused = {"refused_call", "unanswered_call"} | ({"profile_for_ended_transaction"} if self.lost else set())
        for rule, broken in self.world.monitor.violations.report().items():
            if rule not in excused:
                self.fail("OCPP", f"{rule}: {broken['examples'][0]}")

    async def _finish(self):
        """All is mended and every car leaves. The books must then be right."""
        self.ended = True
        await self._cancel(self._tasks)
        await self._cancel(self._host_tasks)
        await self.host.stop()
        self.disk.down_until, self.file = 0, self.file | {"chargers": copy.deepcopy(self._story.settings["chargers"])}
        self.file["site"] = self.file["site"] | {"partial_fallback": True}
        for connector in self.world.connectors:
            connector.operative = True
            connector.unplug()
        await self._start()
        stations, deadline = self.world.chargers.values(), self.now + _DRAIN_S
        while not all(self.reachable(station.id) and not station.outbox for station in stations):
            if self.now > deadline:
                return self.fail("rule 5", "a charger's messages are never answered")
            await asyncio.sleep(EVERY_S)
        await asyncio.sleep(EVERY_S)
        if self.steps and "clock_stepped" not in self.host.alarms and self.host_clock.offset_s:
            self.miss_alarm("the host's clock stepped")
        await check_books(self)
        await check_statements(self)
        await check_signed(self)
        await self.holders.check()
        await (self.upstream.finish() if self.upstream else self._check_local_lists())
        return await check_erasure(self)

    async def _check_local_lists(self):
        blocked = {key for key, token in self.host.live.tokens.all.items() if token.status == "blocked"}
        deadline = self.now + _LISTS_S
        for station in self.world.chargers.values() if blocked else ():
            while missing := blocked - listed_as_blocked(station):
                if self.now > deadline:
                    return self.fail("local list", f"{station.id} would accept {sorted(missing)} offline")
                await asyncio.sleep(EVERY_S)
        return None

    async def _cancel(self, tasks):
        others = [task for task in tasks if task is not asyncio.current_task()]
        tasks.clear()
        for task in others:
            task.cancel()
        for outcome in await asyncio.gather(*others, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome


def _settings(file):
    """The site file that an edited one comes to."""
    file = copy.deepcopy(file)
    file["chargers"] = [each for each in file["chargers"] if each.pop("listed", True)]
    if file.pop("renamed", False):
        places = [(each, key) for each in file["circuits"] for key in ("id", "parent")]
        for settings, key in places + [(each, "circuit") for each in file["chargers"]]:
            metered = any(meter.get("circuit") == settings.get(key) for meter in file.get("meter", ()))
            settings[key] = settings.get(key) and (settings[key] if metered else settings[key].upper())
    return file


@contextmanager
def _errors_reported(run, loop):
    """An exception that the central system only logs is a failure too."""

    def report(text):
        run.failure = run.failure or ("internal error", f"at {run.now - START:.1f} s, {text}")

    class Handler(logging.Handler):
        def emit(self, record):
            if record.exc_info:
                report("".join(traceback.format_exception(*record.exc_info)))

    logger, handler = logging.getLogger("classcharge"), Handler()
    loop.set_exception_handler(
        lambda _, context: report(context["message"] + "".join(traceback.format_exception(context.get("exception"))))
    )
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
