"""Several `serve` processes for one hub at full load, and what happens to them. For tests and the benchmark."""

import asyncio
import signal
import time
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

from tests.support.full_load import FOR_A_FAST_CLOCK, MAIN_A_PER_CHARGER, PATIENCE_S, BusyHub, fast_clock, hub_settings
from tests.support.relay import relay_to
from tests.support.serving import Serve
from tests.support.stores import RedisServer, replicated
from tests.support.waiting import eventually


@dataclass
class Trial:
    """Each scenario asserts what must hold on a machine of any speed, and returns real seconds since its failure."""

    folder: Path
    chargers: int
    speed: float
    lease_s: float

    async def leader_killed(self):
        async with self._on_one_redis() as (hub, nodes, _):
            leader = await leader_of(nodes)
            nodes.remove(leader)
            leader.stop(signal.SIGKILL)
            figures = await _recovery(hub, nodes, everyone=True)
            await hub.under_control()
        return figures

    async def leader_frozen(self):
        async with self._on_one_redis() as (hub, nodes, settings):
            signalled = (await leader_of(nodes)).process.send_signal
            freeze, resume = partial(signalled, signal.SIGSTOP), partial(signalled, signal.SIGCONT)
            return await self._leader_comes_back(hub, nodes, settings, freeze, resume, everyone=False)

    async def leader_cut_off(self):
        """It loses the store and the other nodes, but not its chargers. What it wrote meanwhile arrives late."""

        def behind_the_relay(folder, settings, clock):
            store = settings["store"] | {"url": f"redis://127.0.0.1:{link.port}"}
            return Serve(folder, settings | {"store": store}, clock)

        with RedisServer(self.folder / "redis") as redis:
            async with (
                relay_to(redis.port) as link,
                self._site({"url": redis.url}, first=behind_the_relay) as (hub, nodes, settings),
            ):
                while (leader := await leader_of(nodes)) is not nodes[0]:  # The relay stalled, on a busy machine.
                    await asyncio.to_thread(leader.stop)
                    await asyncio.to_thread(leader.start)
                return await self._leader_comes_back(hub, nodes, settings, link.cut, link.mend, everyone=True)

    async def _leader_comes_back(self, hub, nodes, settings, lose, bring_back, *, everyone):
        """Its successor is given a lower grid limit, so that whatever the stale leader granted would show."""
        stale = await leader_of(nodes)
        others = [node for node in nodes if node is not stale]
        lose()
        figures = await _recovery(hub, others, everyone=everyone)
        limit_kw = 4.5 * self.chargers
        for node in others:
            await node.reload(settings | {"site": settings["site"] | {"grid_limit_kw": limit_kw}})
        await hub.clock.sleep(20)
        hub.swap_cars(len(hub.connectors) // 2)
        with hub.watching(lambda: hub.grid.cars_kw) as powers_kw:
            bring_back()
            await leader_of(nodes)
            await hub.sees(lambda: 0.8 * limit_kw < hub.grid.cars_kw <= limit_kw and hub.all_online())
            await hub.clock.sleep(30)
        assert "has lost control of the site" in stale.log
        assert all(now <= max(before, limit_kw) for before, now in pairwise(powers_kw))
        return figures

    async def rolling_restart(self, count=3):
        """The leader goes first, and each node in turn."""
        async with self._on_one_redis(steady=True, nodes=count) as (hub, nodes, _):
            await _share_out(hub, nodes[1])
            with hub.watching(hub.currents_a) as currents_a:
                figures = None
                for node in list(nodes):
                    assert await asyncio.to_thread(node.stop) == 0
                    nodes.remove(node)
                    figures = figures or await _recovery(hub, nodes, everyone=True)
                    nodes.append(await asyncio.to_thread(node.start))
                    await leader_of(nodes)
                    await hub.sees(hub.all_online)
                await hub.clock.sleep(30)
            assert set().union(*currents_a) == {MAIN_A_PER_CHARGER}
        return figures

    async def upgrade(self, checkout):
        """A node that runs the code in that folder is stopped, and this checkout starts on what it has stored."""
        async with self._on_one_redis(steady=True, nodes=1, first=partial(Serve, cwd=checkout)) as (hub, (node,), _):
            await _share_out(hub, node)
            with hub.watching(hub.currents_a) as currents_a:
                assert await asyncio.to_thread(node.stop) == 0
                node.cwd = None
                await asyncio.to_thread(node.start)
                await _recovery(hub, [node], everyone=True)
                await hub.clock.sleep(30)
            assert set().union(*currents_a) == {MAIN_A_PER_CHARGER}
            return node.log

    async def sentinel_failover(self):
        """The replica that is promoted lacks the starts, stops and limits of half the chargers."""
        async with (
            replicated(self.folder / "redis") as redis,
            self._site({"url": redis.url}, nodes=2) as (hub, nodes, _),
        ):
            await redis.cut_replication()
            await hub.under_control(cars=len(hub.connectors) // 2)
            redis.kill_master()
            began = time.monotonic()
            await eventually(lambda: any("they are made again" in node.log for node in nodes), PATIENCE_S)
            await hub.under_control()
            return {"full load again": time.monotonic() - began}

    @asynccontextmanager
    async def _on_one_redis(self, **options):
        with RedisServer(self.folder / "redis") as redis:
            async with self._site({"url": redis.url}, **options) as site:
                yield site

    @asynccontextmanager
    async def _site(self, store, *, nodes=3, steady=False, first=Serve):
        """With `steady`, all cars are equal and stay. The end is judged through whichever node is first in the list."""
        clock, safety = fast_clock(self.speed), FOR_A_FAST_CLOCK if self.speed > 1 else {}
        store = store | {"lease_s": self.lease_s}
        settings = hub_settings(self.chargers, ranked=not steady, store=store, safety=safety)
        started = [(Serve if n else first)(self.folder / f"node{n}", settings, clock) for n in range(nodes)]
        async with AsyncExitStack() as stack:
            running = [await asyncio.to_thread(stack.enter_context, node) for node in started]
            await leader_of(running)
            urls = [node.ocpp_url for node in running]
            hub = await stack.enter_async_context(BusyHub(settings, clock, urls, stay_s=1e6 if steady else 900))
            await hub.at_full_load()
            yield hub, running, settings
            await hub.judge(running[0].sessions)
        for node in started:
            assert "Traceback" not in node.log, node.log


async def leader_of(nodes):
    """Waits until all are ready and one of them controls the site."""

    def look():
        answers = [node.http.get("/readyz") for node in nodes]
        leaders = [node for node, answer in zip(nodes, answers, strict=True) if answer.json()["in_control"]]
        return all(answer.is_success for answer in answers) and len(leaders) == 1 and leaders[0]

    return await eventually(lambda: asyncio.to_thread(look), PATIENCE_S)


async def _share_out(hub, node):
    """Ceilings share the current out, so that no car has to wait."""
    ceiling = {"steps": [{"limit_a": MAIN_A_PER_CHARGER}]}
    for name in hub.chargers:
        path = f"/api/v1/chargers/{name}/connectors/1/limit"
        (await asyncio.to_thread(node.http.put, path, json=ceiling)).raise_for_status()
    await hub.sees(lambda: hub.currents_a() == {MAIN_A_PER_CHARGER})


async def _recovery(hub, survivors, *, everyone):
    """A successor writes every profile afresh. Chargers on a frozen node are out of its reach for a while."""
    began = time.monotonic()
    await asyncio.sleep(0.1)
    before = hub.profiles()

    def reached():
        return [count > before[name] for name, count in hub.profiles().items()]

    await leader_of(survivors)
    await eventually(lambda: any(reached()), PATIENCE_S)
    figures = {"control resumed": time.monotonic() - began}
    if everyone:
        await eventually(lambda: all(reached()), PATIENCE_S)
        figures["every charger has a new profile"] = time.monotonic() - began
    return figures
