"""The central system and the simulated hub in one process, with a listener that real chargers reach too."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Collection, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from classcharge.cli.demo.run import DemoRun, scripted_node, scripted_world
from classcharge.cli.demo.script import DemoScript
from classcharge.cli.hil.real_chargers import RealChargers
from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.errors import UnavailableError
from classcharge.simulator.live.telemetry import Telemetry

_FLUSH_S = 30
_BROKER_S = 60
_SUBFOLDER = "hil"
"""Of `--data`, so that a real site's own folder can be given without its store being opened."""


@dataclass(frozen=True)
class HilRun:
    demo: DemoRun
    real: RealChargers
    telemetry: Telemetry
    started_at: float
    """When chargers could first connect."""
    tasks: list[asyncio.Task[None]]
    """They end only by failing."""

    async def play(self) -> None:
        playing = asyncio.create_task(self.demo.play())
        try:
            for ended in (await asyncio.wait([playing, *self.tasks], return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()
        finally:
            playing.cancel()

    async def finish(self) -> dict[str, Any]:
        """The demo's report for the whole hub, with the real chargers' share under `real_chargers`."""
        await self.real.stop()
        script = self.demo.script
        played = replace(self.demo, script=replace(script, end=max(script.begin + 1, self.demo.clock.now())))
        report = await played.finish(_FLUSH_S, since=self.started_at)
        real = await self.real.report(self.started_at)
        for each in real.values():
            report["sessions"] += each["sessions"]
            if each["ocpp_version"]:
                report["chargers"][each["ocpp_version"]] += 1
        return report | {"real_chargers": real}


@asynccontextmanager
async def run_hil(
    script: DemoScript, site: Site, real_ids: Collection[str], clock: Clock, data_dir: Path | None = None
) -> AsyncIterator[HilRun]:
    """`site` is the script's, `rehearsed`. Inside, the simulated chargers are online, and the script's hours begin.

    However it is left, the real chargers are first brought to 0 A.
    """
    async with AsyncExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="classcharge-")))
        started_at = clock.now()
        with clock.hold():
            node = scripted_node(script, site, folder / _SUBFOLDER, clock, durable=data_dir is not None)
            live = (await stack.enter_async_context(node)).live
            assert live is not None and live.mqtt is not None and site.mqtt is not None
            await live.mqtt.flush()
            # A real charger that ignores its cap must still be believed, up to its true rating.
            for charger in (each for each in script.site.chargers if each.id in live.registry.chargers):
                known = live.registry.chargers[charger.id]
                known.rated_kw = max(known.rated_kw, site.connector_kw(charger))

        simulated = tuple(each for each in site.enabled_chargers if each.id not in real_ids)
        script = script if simulated else replace(script, visits=())
        world = scripted_world(script, site.model_copy(update={"chargers": simulated}), node, clock, mqtt=None)
        stack.push_async_callback(world.close)
        telemetry = Telemetry(site, site.mqtt, clock, world.grid, world.devices, all_devices=True)
        real = RealChargers(live, world, clock)
        tasks = [await stack.enter_async_context(_running(job)) for job in (telemetry.run(), real.follow())]
        stack.push_async_callback(real.stop)
        await world.start()
        try:
            await world.until(lambda: telemetry.connected, _BROKER_S)
        except TimeoutError:
            raise UnavailableError(f"cannot reach the embedded MQTT broker: {telemetry.last_error}") from None
        script = replace(script, begin=clock.now(), end=clock.now() + script.end - script.begin)
        yield HilRun(DemoRun(script, clock, node, live, world), real, telemetry, started_at, tasks)


@asynccontextmanager
async def _running(job: Coroutine[Any, Any, None]) -> AsyncIterator[asyncio.Task[None]]:
    task = asyncio.create_task(job)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])
