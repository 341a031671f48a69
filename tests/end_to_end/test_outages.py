"""What a site goes through when the central system, its store or its broker is away for two hours."""

import asyncio
import resource
import signal
from functools import partial

import pytest

from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.controller.series import Series
from classcharge.csms.node import Node
from classcharge.csms.store import embedded
from tests.support.full_load import FALLBACK_A, FOR_A_FAST_CLOCK, BusyHub, fast_clock, hub_settings, stored_sessions
from tests.support.mqtt import Mosquitto, on_simulated_time
from tests.support.serving import Serve
from tests.support.stores import START, RedisServer, embedded_servers
from tests.support.waiting import eventually

CHARGERS = 8
OUTAGE_S = 7200


@pytest.fixture
def clock():
    return SimulatedClock(START)


@pytest.fixture
def embedded_faults(tmp_path, monkeypatch):
    """A file of shell commands that run before each start of the embedded server."""
    faults, wrapper = tmp_path / "faults", tmp_path / "server"
    faults.touch()
    wrapper.write_text(f'#!/bin/sh\n. "{faults}"\nexec "{embedded.server_program()}" "$@"\n')
    wrapper.chmod(0o700)
    monkeypatch.setattr(embedded, "server_program", lambda: wrapper)
    return faults


def leave_no_room(pid, folder):
    """The server's next write to its log is cut short, and the rest refused, as on a disk that has filled up."""
    size = next(folder.rglob("*.incr.aof")).stat().st_size + 100
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, size))


async def test_the_central_system_is_killed(tmp_path):
    clock, settings = fast_clock(), hub_settings(CHARGERS, safety=FOR_A_FAST_CLOCK)
    with Serve(tmp_path, settings, clock) as serve:
        async with BusyHub(settings, clock, serve.ocpp_url) as hub:
            await hub.at_full_load()
            serve.stop(signal.SIGKILL)
            await hub.skip(clock, OUTAGE_S)
            assert hub.currents_a() == {FALLBACK_A}
            await asyncio.to_thread(serve.start)
            await hub.under_control()
            report = await hub.judge(serve.sessions)
    assert report["sessions"] > 5 * CHARGERS
    assert "Traceback" not in serve.log


async def through_an_outage(folder, clock, fail, repair, **sections):
    settings = hub_settings(CHARGERS, **sections)
    async with (
        Node(Site.model_validate(settings), folder / "data", clock) as node,
        BusyHub(settings, clock, f"ws://127.0.0.1:{node.gateway.port}/ocpp") as hub,
    ):
        await hub.at_full_load()
        fail()
        await clock.sleep(OUTAGE_S)
        assert hub.currents_a() == {FALLBACK_A}
        assert not node.store.healthy
        with clock.hold():
            await asyncio.to_thread(repair)
            await eventually(lambda: node.store.healthy)
        await hub.under_control()
        await hub.judge(partial(stored_sessions, node.store))


@on_simulated_time
async def test_redis_is_killed(tmp_path, clock):
    with RedisServer(tmp_path / "redis") as redis:
        await through_an_outage(tmp_path, clock, redis.kill, redis.start, store={"url": redis.url})


@on_simulated_time
async def test_the_disk_of_redis_is_full(tmp_path, clock):
    with RedisServer(tmp_path / "redis") as redis:

        def repair():
            assert redis.process.poll() is not None, "Redis ends when it cannot write what it is to acknowledge"
            redis.start()

        fill = partial(leave_no_room, redis.process.pid, tmp_path / "redis")
        await through_an_outage(tmp_path, clock, fill, repair, store={"url": redis.url})


@on_simulated_time
async def test_the_embedded_store_is_killed(tmp_path, clock, embedded_faults):
    def kill():
        embedded_faults.write_text("exit 1")
        embedded_servers(tmp_path / "data")[0].kill()

    await through_an_outage(tmp_path, clock, kill, partial(embedded_faults.write_text, ""))


@on_simulated_time
async def test_the_disk_of_the_embedded_store_is_full(tmp_path, clock, embedded_faults):
    def fill():
        embedded_faults.write_text("trap '' XFSZ; ulimit -f 0")
        leave_no_room(embedded_servers(tmp_path / "data")[0].pid, tmp_path / "data")

    await through_an_outage(tmp_path, clock, fill, partial(embedded_faults.write_text, ""))


@on_simulated_time
async def test_the_broker_is_killed(tmp_path, clock):
    """Full load needs the PV. It fails while nobody can tell, and the grid limit holds."""
    limit_kw, devices = 5 * CHARGERS, {"preset": "classcharge"}
    with Mosquitto(tmp_path) as broker:
        sections = {"mqtt": {"url": broker.url}, "meter": [devices], "pv": [devices | {"peak_kw": 100}]}
        settings = hub_settings(CHARGERS, {"grid_limit_kw": limit_kw}, **sections)
        site, sunshine = Site.model_validate(settings), Series.of([(START, START + 86_400, 100)])
        async with Node(site, tmp_path / "data", clock) as node:
            url = f"ws://127.0.0.1:{node.gateway.port}/ocpp"
            clock.speed = 50  # What is on its way through the broker does not hold the clock.
            async with BusyHub(settings, clock, url, mqtt=site.mqtt, pv_kw=sunshine, stay_s=1e6) as hub:
                await clock.sleep(360)  # Until meter values have told the cars from the building.
                await hub.at_full_load()
                broker.kill()
                clock.speed = None
                await clock.sleep(site.safety.lease_s)
                hub.devices.set_pv(0.0)
                before_kwh = hub.live().energy_delivered_kwh
                await clock.sleep(OUTAGE_S)
                assert hub.live().energy_delivered_kwh - before_kwh > 0.85 * limit_kw * OUTAGE_S / 3600
                assert hub.grid.over_limit_s == 0
                hub.devices.set_pv(None)
                broker.start()
                clock.speed = 50
                await hub.at_full_load()
                await hub.judge(partial(stored_sessions, node.store), allowed_flags=["unknown_source"])
