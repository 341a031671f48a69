"""Simulated chargers for the tests of any OCPP central system.

Put `pytest_plugins = ["classcharge.testing"]` in a conftest.py and ask for the fixture `charger_fleet`, or
`async_charger_fleet`.
"""

import asyncio
import inspect
import ssl
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from datetime import time as time_of_day
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import Any, Concatenate, Literal, ParamSpec, Self, TypeVar

import pytest

from classcharge.clock import Clock, ScaledClock, SimulatedClock
from classcharge.csms.web.token_file import accepted_tokens
from classcharge.errors import InputError
from classcharge.importers.sessions import read_sessions
from classcharge.importers.site_file import load_site
from classcharge.simulator.kit.control import ConnectorState, FleetControl
from classcharge.simulator.kit.fleet_thread import FleetThread
from classcharge.simulator.kit.logged_fleet import check_tokens, site_of_log
from classcharge.simulator.kit.pacing import QUIET_S, STEPPED_DAY
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.frames import OcppFrame
from classcharge.simulator.live.charger.personality import Personality
from classcharge.simulator.live.charger.state import Session
from classcharge.simulator.live.default_site import SHARE_201, charger_ids, stand_in_site, with_password
from classcharge.simulator.live.playback.player import play_recording
from classcharge.simulator.live.visits import logged_visits, scenario_visits
from classcharge.simulator.live.world import World
from classcharge.simulator.scenario.files import load_scenario

__all__ = [
    "AsyncFleet",
    "Car",
    "ConnectorState",
    "Fleet",
    "OcppFrame",
    "Personality",
    "Session",
    "async_charger_fleet",
    "charger_fleet",
    "play_recording",
]

P = ParamSpec("P")
T = TypeVar("T")

_POLL_S = 0.01


class _FleetBase:
    def __init__(
        self,
        url: str | Sequence[str],
        *,
        chargers: int | Sequence[str] = 2,
        connectors: int = 1,
        site: str | PathLike[str] | None = None,
        password: str | None = None,
        ocpp_version: Literal["1.6", "2.0.1"] | None = None,
        personalities: Mapping[str, str | Personality] | None = None,
        scenario: str | None = None,
        sessions: str | PathLike[str] | None = None,
        ids_from_log: bool = False,
        tokens: Sequence[str] | str | PathLike[str] = (),
        start_hour: float = 7,
        start_time: float | None = None,
        mixed_cars: bool = False,
        seed: int = 0,
        speed: float = 1,
        stepped: bool = False,
        quiet_s: float = QUIET_S,
        connect: bool = True,
        wait_for_boot: Literal["accepted", "answered"] = "accepted",
        tls: ssl.SSLContext | Callable[[str], ssl.SSLContext] | None = None,
        timeout_s: float = 30,
    ) -> None:
        if not speed > 0 or ocpp_version not in SHARE_201:
            raise InputError("speed must be above 0, and ocpp_version '1.6', '2.0.1' or None")
        if not quiet_s > 0 or wait_for_boot not in ("accepted", "answered"):
            raise InputError("quiet_s must be above 0, and wait_for_boot 'accepted' or 'answered'")
        if (stepped and speed != 1) or (ids_from_log and not sessions):
            raise InputError("a stepped clock has no speed, and ids_from_log needs sessions")
        hub = load_scenario(scenario or "december-office")
        ids = charger_ids(chargers) if isinstance(chargers, int) else chargers
        described, logged = load_site(Path(site)) if site else stand_in_site(hub, ids, connectors), None
        if sessions:
            log = read_sessions(Path(sessions), timezone=described.zone)
            logged = logged_visits(log.sessions, declare=True, own_tokens=ids_from_log)
        if logged and ids_from_log and not site:
            described, logged = site_of_log(hub, logged)
        described = with_password(described, password)
        if isinstance(tokens, str | PathLike):
            tokens, _ = accepted_tokens(Path(tokens), described.zone, time.time())
        check_tokens(tokens or (visit.token for visit in logged or ()), ocpp_version)
        if start_time is None and (logged or stepped):
            day = described.day_of(logged[0].arrives_at) if logged else STEPPED_DAY
            start_time = described.instant_of(day, time_of_day()) + start_hour * 3600
        self.charger_ids = [charger.id for charger in described.enabled_chargers]
        self.tokens = list(tokens)
        self._timeout_s, self._connects_on_entry = timeout_s, connect
        self._thread: FleetThread | None = None

        def new_clock() -> Clock:
            start = time.time() if start_time is None else start_time
            return SimulatedClock(start) if stepped else ScaledClock(start, speed)

        def build(clock: Clock) -> FleetControl:
            start = clock.start if isinstance(clock, ScaledClock) else clock.now()
            scaled = hub.scaled(sum(charger.connectors for charger in described.chargers))
            visits = logged or (scenario_visits(scaled, start - start_hour * 3600, seed) if scenario else [])
            world = World(
                described,
                clock,
                url,
                seed=seed,
                visits=[visit for visit in visits if visit.arrives_at >= start],
                mixed_cars=mixed_cars,
                share_201=SHARE_201[ocpp_version],
                personalities=personalities,
                tls=tls,
                tokens=self.tokens,
                wait_for_boot=wait_for_boot,
            )
            return FleetControl(world, timeout_s=timeout_s, quiet_s=quiet_s)

        self._new_thread: Callable[[], FleetThread] = lambda: FleetThread(new_clock(), build)

    def _submit(self, job: Callable[[FleetControl], Coroutine[Any, Any, T]]) -> Future[T]:
        if self._thread is None:
            raise InputError("the fleet is not running; use it inside `with`, or from its fixture")
        return self._thread.submit(job)

    def _close(self) -> None:
        thread, self._thread = self._thread, None
        if thread is not None:
            thread.close()

    def _polls(self, timeout_s: float | None) -> Iterator[None]:
        timeout_s = self._timeout_s if timeout_s is None else timeout_s
        deadline = time.monotonic() + timeout_s
        yield
        while time.monotonic() <= deadline:
            yield
        raise TimeoutError(f"the condition did not hold within {timeout_s:g} s")


def _blocking(
    method: Callable[Concatenate[FleetControl, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Fleet", P], T]:
    @wraps(method)
    def call(self: "Fleet", /, *arguments: P.args, **options: P.kwargs) -> T:
        return self._submit(lambda control: method(control, *arguments, **options)).result()

    return call


def _awaitable(
    method: Callable[Concatenate[FleetControl, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["AsyncFleet", P], Coroutine[Any, Any, T]]:
    @wraps(method)
    async def call(self: "AsyncFleet", /, *arguments: P.args, **options: P.kwargs) -> T:
        return await asyncio.wrap_future(self._submit(lambda control: method(control, *arguments, **options)))

    return call


class Fleet(_FleetBase):
    """Chargers that run in a thread of their own from `with` on, which returns once all of them have booted.

    `chargers` is a number, for the ids CP001, CP002 and so on, or a list of ids; a `site` file takes its place.
    Every second charger speaks 2.0.1 unless `ocpp_version` is given. Cars come only by `plug`, unless a `scenario`
    or a log of `sessions` is named: that is then played from `start_hour` on, and is the same for the same `seed`.
    A `stepped` clock moves only by `advance`.
    """

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._thread = self._new_thread()
            stack.callback(self._close)
            if self._connects_on_entry:
                self.connect()
            stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def wait_for(self, condition: Callable[[], object], timeout_s: float | None = None) -> None:
        """Block until `condition()` holds. Raises TimeoutError after `timeout_s` real seconds."""
        for _ in self._polls(timeout_s):
            if condition():
                return
            time.sleep(_POLL_S)

    connect = _blocking(FleetControl.connect)
    now = _blocking(FleetControl.now)
    advance = _blocking(FleetControl.advance)
    plug = _blocking(FleetControl.plug)
    show_token = _blocking(FleetControl.show_token)
    unplug = _blocking(FleetControl.unplug)
    fault = _blocking(FleetControl.fault)
    set_connector_fault = _blocking(FleetControl.set_connector_fault)
    clear_connector_fault = _blocking(FleetControl.clear_connector_fault)
    override_reply = _blocking(FleetControl.override_reply)
    call = _blocking(FleetControl.call)
    send_frame = _blocking(FleetControl.send_frame)
    wait_for_call = _blocking(FleetControl.wait_for_call)
    frames = _blocking(FleetControl.frames)
    connector = _blocking(FleetControl.connector)
    sessions = _blocking(FleetControl.sessions)
    report = _blocking(FleetControl.report)
    finish = _blocking(FleetControl.finish)


class AsyncFleet(_FleetBase):
    """A `Fleet` for `async with`, whose methods are awaited. The central system may run in the test's own loop."""

    async def __aenter__(self) -> Self:
        with ExitStack() as stack:
            self._thread = self._new_thread()
            stack.callback(self._close)
            if self._connects_on_entry:
                await self.connect()
            stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self._close)

    async def wait_for(self, condition: Callable[[], object], timeout_s: float | None = None) -> None:
        """Until `condition()` holds, which may be async. Raises TimeoutError after `timeout_s` real seconds."""
        for _ in self._polls(timeout_s):
            if await held if inspect.isawaitable(held := condition()) else held:
                return
            await asyncio.sleep(_POLL_S)

    connect = _awaitable(FleetControl.connect)
    now = _awaitable(FleetControl.now)
    advance = _awaitable(FleetControl.advance)
    plug = _awaitable(FleetControl.plug)
    show_token = _awaitable(FleetControl.show_token)
    unplug = _awaitable(FleetControl.unplug)
    fault = _awaitable(FleetControl.fault)
    set_connector_fault = _awaitable(FleetControl.set_connector_fault)
    clear_connector_fault = _awaitable(FleetControl.clear_connector_fault)
    override_reply = _awaitable(FleetControl.override_reply)
    call = _awaitable(FleetControl.call)
    send_frame = _awaitable(FleetControl.send_frame)
    wait_for_call = _awaitable(FleetControl.wait_for_call)
    frames = _awaitable(FleetControl.frames)
    connector = _awaitable(FleetControl.connector)
    sessions = _awaitable(FleetControl.sessions)
    report = _awaitable(FleetControl.report)
    finish = _awaitable(FleetControl.finish)


@pytest.fixture
def charger_fleet() -> Iterator[Callable[..., Fleet]]:
    """`charger_fleet(url, **options)` starts a `Fleet`, which is closed when the test ends."""
    with ExitStack() as stack:
        yield lambda url, **options: stack.enter_context(Fleet(url, **options))


@pytest.fixture
def async_charger_fleet() -> Iterator[Callable[..., Awaitable[AsyncFleet]]]:
    """`await async_charger_fleet(url, **options)` starts an `AsyncFleet`, which is closed when the test ends."""

    async def start(url: str | Sequence[str], **options: Any) -> AsyncFleet:
        fleet = AsyncFleet(url, **options)
        stack.callback(fleet._close)
        return await fleet.__aenter__()

    with ExitStack() as stack:
        yield start
