"""Simulated chargers for the tests of any OCPP central system.

Put `pytest_plugins = ["classcharge.testing"]` in a conftest.py and ask for the fixture `charger_fleet`.
"""

import asyncio
import ssl
import threading
import time
from collections.abc import Callable, Coroutine, Iterator, Mapping, Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import pytest

from classcharge.clock import ScaledClock
from classcharge.errors import InputError
from classcharge.importers.site_file import load_site
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.personality import Personality
from classcharge.simulator.live.charger.state import Session
from classcharge.simulator.live.default_site import SHARE_201, charger_ids, stand_in_site, with_password
from classcharge.simulator.live.faults import Fault, FaultKind
from classcharge.simulator.live.playback.player import play_recording
from classcharge.simulator.live.visits import scenario_visits
from classcharge.simulator.live.world import World
from classcharge.simulator.scenario.files import load_scenario

__all__ = ["Car", "ConnectorState", "Fleet", "Personality", "Session", "charger_fleet", "play_recording"]

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class ConnectorState:
    """The truth about a connector at one instant."""

    status: str
    """In the words of OCPP 1.6, on both versions."""
    connected: bool
    ocpp_version: str
    limit_a: float
    """What its profiles put in force by the specification."""
    current_a: float
    """What flows on each phase that the car uses."""
    power_kw: float


class Fleet:
    """Chargers that run in a thread of their own from `with` on, which returns once all of them have booted.

    `chargers` is a number, for the ids CP001, CP002 and so on, or a list of ids; a `site` file takes its place.
    Every second charger speaks 2.0.1 unless `ocpp_version` is given. Cars come only by `plug`, unless a `scenario`
    is named: that is then played from `start_hour` on, scaled to the fleet, and the same for the same `seed`.
    """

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
        start_hour: float = 7,
        mixed_cars: bool = False,
        seed: int = 0,
        speed: float = 1,
        tls: ssl.SSLContext | Callable[[str], ssl.SSLContext] | None = None,
        timeout_s: float = 30,
    ) -> None:
        if not speed > 0 or ocpp_version not in SHARE_201:
            raise InputError("speed must be above 0, and ocpp_version '1.6', '2.0.1' or None")
        hub = load_scenario(scenario or "december-office")
        ids = charger_ids(chargers) if isinstance(chargers, int) else chargers
        described = with_password(load_site(Path(site)) if site else stand_in_site(hub, ids, connectors), password)
        self.charger_ids = [charger.id for charger in described.enabled_chargers]
        self._timeout_s = timeout_s

        def build() -> World:
            clock = ScaledClock(time.time(), speed)
            scaled = hub.scaled(sum(charger.connectors for charger in described.chargers))
            visits = scenario_visits(scaled, clock.start - start_hour * 3600, seed) if scenario else []
            return World(
                described,
                clock,
                url,
                seed=seed,
                visits=[visit for visit in visits if visit.arrives_at >= clock.start],
                mixed_cars=mixed_cars,
                share_201=SHARE_201[ocpp_version],
                personalities=personalities,
                tls=tls,
            )

        self._build = build

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._loop = asyncio.new_event_loop()
            stack.callback(self._loop.close)
            thread = threading.Thread(target=self._loop.run_forever, name="charger fleet", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._loop.call_soon_threadsafe, self._loop.stop)
            self._world = self._call(self._build)
            stack.callback(lambda: self._await(self._world.close()))
            self._await(self._world.start(self._timeout_s))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def plug(
        self,
        charger_id: str,
        connector_id: int = 1,
        *,
        car: Car | None = None,
        token: str | None = "SIM",
        declared_kwh: float | None = None,
    ) -> None:
        """A driver plugs in and shows `token`; with None the car waits for a remote start."""
        self._call(lambda: self._world.connector(charger_id, connector_id).plug(car or Car(), token, declared_kwh))

    def unplug(self, charger_id: str, connector_id: int = 1) -> None:
        self._call(lambda: self._world.connector(charger_id, connector_id).unplug())

    def fault(
        self, kind: FaultKind, charger_id: str | None = None, *, duration_s: float = 60, value: float | None = None
    ) -> None:
        """Strike one charger, or all of them, now."""
        self._call(lambda: self._world.inject(Fault(self._world.clock.now(), kind, charger_id, duration_s, value)))

    def connector(self, charger_id: str, connector_id: int = 1) -> ConnectorState:
        def read() -> ConnectorState:
            c = self._world.connector(charger_id, connector_id)
            return ConnectorState(c.status, c.station.connected, c.station.version, c.limit_a, c.current_a, c.power_kw)

        return self._call(read)

    def sessions(self) -> list[Session]:
        """What each transaction so far has really delivered."""
        return self._call(lambda: [copy(session) for session in self._world.sessions])

    def report(self) -> dict[str, Any]:
        """The ground truth so far, as `classcharge simulate --json` prints it."""
        return self._call(self._world.report)

    def wait_for(self, condition: Callable[[], object], timeout_s: float | None = None) -> None:
        """Block until `condition()` holds. Raises TimeoutError after `timeout_s` real seconds."""
        timeout_s = self._timeout_s if timeout_s is None else timeout_s
        deadline = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the condition did not hold within {timeout_s:g} s")
            time.sleep(0.01)

    def finish(self) -> dict[str, Any]:
        """Unplug every car, wait until every message has been answered, and return the report."""
        if not self._await(self._world.finish(self._timeout_s)):
            raise TimeoutError("the central system has not answered every message")
        return self.report()

    def _call(self, function: Callable[[], T]) -> T:
        async def on_loop() -> T:
            return function()

        return self._await(on_loop())

    def _await(self, job: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(job, self._loop).result()


@pytest.fixture
def charger_fleet() -> Iterator[Callable[..., Fleet]]:
    """`charger_fleet(url, **options)` starts a `Fleet`, which is closed when the test ends."""
    with ExitStack() as stack:
        yield lambda url, **options: stack.enter_context(Fleet(url, **options))
