"""The central system and the simulator in one process, on one simulated clock. They still meet only on sockets."""

import asyncio
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from classcharge.cli.demo.hub import on_this_machine
from classcharge.cli.demo.script import DemoScript
from classcharge.clock import Clock, SimulatedClock
from classcharge.config import Site
from classcharge.config.devices import Mqtt
from classcharge.config.section import host_and_port
from classcharge.csms.live.site import LiveSite
from classcharge.csms.mqtt.broker import embedded_broker
from classcharge.csms.node import Node
from classcharge.csms.store import SessionQuery
from classcharge.errors import ClassChargeError, UnavailableError
from classcharge.simulator.live.default_site import SHARE_201
from classcharge.simulator.live.visits import Visit
from classcharge.simulator.live.world import World

_LEAD_IN_S = 120
"""For chargers to connect before the first car comes."""
_LOST_AFTER_S = 3.0
_PRICES_EVERY_S = 900


@dataclass(frozen=True)
class DemoRun:
    script: DemoScript
    clock: Clock
    node: Node
    live: LiveSite
    world: World
    totals: list[dict[str, float]] = field(default_factory=list)
    """Energy so far, at the start and after each quarter hour that `play` has played."""

    @property
    def console_url(self) -> str:
        http = self.live.site.http
        token = http.admin_token.get_secret_value() if http.admin_token else ""
        return f"http://{own_host(http.listen)}:{self.node.http_port}/#token={token}"

    async def play(self) -> None:
        self._note_totals()
        while self.clock.now() < self.script.end:
            if self.script.known_prices is not None:
                self.live.feeds.tariff.market = self.script.known_prices(self.clock.now())
            next_at = (self.clock.now() // _PRICES_EVERY_S + 1) * _PRICES_EVERY_S
            await self.clock.sleep_until(min(self.script.end, next_at))
            self._note_totals()

    def _note_totals(self) -> None:
        state, grid = self.world.live(), self.world.grid
        grid_kwh = math.fsum(grid.imported_kwh.values()) - math.fsum(grid.exported_kwh.values())
        stored = {"delivered_kwh": state.energy_delivered_kwh, "battery_kwh": state.battery_kwh}
        self.totals.append({"at": state.now, "grid_kwh": grid_kwh, **stored})

    async def finish(self, timeout_s: float = 7200, since: float | None = None) -> dict[str, Any]:
        """Sends the cars away, and reports the simulator's ground truth beside the sessions booked `since` then."""
        script, tariff, left_kwh = self.script, self.script.tariff, self.world.live().battery_kwh
        mean_price = float(tariff.import_prices(script.begin, script.end - script.begin, 1)[0])
        bill = self.world.report(tariff.price_at, tariff.export_price_at)
        await self.world.finish(timeout_s)
        sessions = [session async for session in self.live.store.all_sessions(SessionQuery(since=since))]
        delivered_kwh = bill["energy_delivered_kwh"]
        net_cost = bill["cost"] - (left_kwh - script.battery_kwh) * mean_price
        return bill | {
            "policy": self.live.site.control.policy,
            "hours": round((min(self.clock.now(), self.script.end) - self.script.begin) / 3600, 2),
            "currency": tariff.currency,
            "net_cost": net_cost,
            "net_price_per_kwh": net_cost / delivered_kwh if delivered_kwh else None,
            "sessions_booked": len(sessions),
            "sessions_flagged": sum(bool(session.flags) for session in sessions),
            "energy_booked_kwh": math.fsum(session.energy_kwh for session in sessions),
            "battery_start_kwh": script.battery_kwh,
            "battery_left_kwh": left_kwh,
            "plans": dict(self.live.planner.plans),
            "totals": self.totals,
        }


def clock_for(script: DemoScript) -> SimulatedClock:
    return SimulatedClock(script.begin - _LEAD_IN_S)


@asynccontextmanager
async def run_demo(script: DemoScript, clock: SimulatedClock, *, usual_ports: bool = False) -> AsyncIterator[DemoRun]:
    """Inside, every charger is online, and the script is about to begin."""
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="classcharge-")))
        broker_port = stack.enter_context(embedded_broker())

        async def start(ocpp_port: int, http_port: int) -> Node:
            site = on_this_machine(script.site, broker_port=broker_port, ocpp_port=ocpp_port, http_port=http_port)
            return await stack.enter_async_context(scripted_node(script, site, folder, clock))

        with clock.hold():
            try:
                node = await start(*((9000, 8080) if usual_ports else (0, 0)))
            except UnavailableError:
                node = await start(0, 0)
            live = node.live
            assert live is not None and live.mqtt is not None
            await live.mqtt.flush()
        world = scripted_world(script, live.site, node, clock, mqtt=live.site.mqtt)
        clock.wait_for(_Deliveries(live, world).done)
        await stack.enter_async_context(world)
        await clock.sleep_until(script.begin)
        yield DemoRun(script, clock, node, live, world)


def scripted_node(script: DemoScript, site: Site, folder: Path, clock: Clock, *, durable: bool = False) -> Node:
    """A central system that starts with the script's prices, forecasts and history."""

    def prepare(live: LiveSite) -> None:
        live.feeds.tariff.market = script.known_prices(clock.now()) if script.known_prices else script.prices
        script.prime(live)

    return Node(site, folder, clock, durable=durable, prepare=prepare)


def scripted_world(script: DemoScript, site: Site, node: Node, clock: Clock, *, mqtt: Mqtt | None) -> World:
    """The chargers of `site` and the script's cars, for a node that has started."""
    live = node.live
    assert live is not None

    def declare(charger_id: str, connector_id: int, visit: Visit) -> None:
        live.control.spawn(_declare(live, charger_id, connector_id, visit))

    versions = set(site.ocpp.versions)
    return World(
        site,
        clock,
        f"ws://{own_host(site.ocpp.listen)}:{node.gateway.port}/ocpp",
        seed=script.seed,
        visits=script.visits,
        pv_kw=script.pv_kw,
        building_kw=script.building_kw,
        battery_kwh=script.battery_kwh,
        mqtt=mqtt,
        mixed_cars=script.mixed_cars,
        share_201=SHARE_201[versions.pop() if len(versions) == 1 else None],
        personalities=script.personalities,
        faults=script.faults,
        on_declare=declare,
    )


def own_host(listen: str) -> str:
    """The host in a URL by which this machine reaches its own listener."""
    host = host_and_port(listen)[0]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]" if ":" in host else host


async def _declare(live: LiveSite, charger_id: str, connector_id: int, visit: Visit) -> None:
    """As the driver would, on the driver's page."""
    with suppress(ClassChargeError):
        await live.operations.declare(
            charger_id, connector_id, energy_kwh=visit.declared_kwh, leaves_at=visit.declared_departure
        )


class _Deliveries:
    """Simulated time stands still while the broker, which is another process, still has a message."""

    def __init__(self, live: LiveSite, world: World) -> None:
        self._live, self._world = live, world
        self._lost = (0, 0)
        self._waiting_since = math.inf

    def done(self) -> bool:
        live, world = self._live, self._world
        readings = world.mqtt_published - (live.mqtt.received if live.mqtt else 0)
        setpoints = live.devices.commands_sent - world.setpoints_received
        if (readings <= self._lost[0] and setpoints <= self._lost[1]) or not world.devices_online:
            self._lost, self._waiting_since = (readings, setpoints), math.inf
            return True
        self._waiting_since = min(self._waiting_since, time.monotonic())
        if time.monotonic() - self._waiting_since > _LOST_AFTER_S:
            self._lost = readings, setpoints
        return False


@asynccontextmanager
async def fifs_baseline(*overrides: str) -> AsyncIterator[Callable[[], Awaitable[dict[str, Any]]]]:
    """Runs the same demo under FIFS, in a process of its own. Gives a function that waits for its report."""
    command = [sys.executable, "-P", "-m", "classcharge", *sys.argv[1:], *overrides, "--policy=fifs", "--twin"]
    pipe = subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
    )
    assert process.stdin and process.stdout and process.stderr
    outputs = asyncio.gather(process.stdout.read(), process.stderr.read())

    async def report() -> dict[str, Any]:
        printed, complaints = await asyncio.shield(outputs)
        if await process.wait():
            raise ClassChargeError(f"the run under FIFS failed: {complaints.decode().strip().rpartition(chr(10))[2]}")
        return dict(json.loads(printed))

    try:
        yield report
    finally:
        process.stdin.close()  # It stops when this ends, which also happens if we are killed.
        await outputs
        await process.wait()
