"""`hil` on simulated time, with a second simulator in place of its real charger."""

from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace
from datetime import time

from classcharge.cli.hil.hub import hil_script, rehearsed
from classcharge.cli.hil.run import HilRun, run_hil
from classcharge.config import Site
from classcharge.simulator.live.world import World
from classcharge.simulator.scenario.files import load_scenario
from tests.support.serving import site_settings

REAL = "CP001"
DEVICES = {
    "mqtt": {"url": "mqtt://127.0.0.1:1"},
    "meter": {"preset": "classcharge"},
    "pv": {"preset": "opendtu", "peak_kw": 10},
}


def hil_site(real=None, simulated=2, **sections):
    return Site.model_validate(site_settings([real or {}, *[{}] * simulated], **DEVICES | sections))


def stand_in(site, clock, port, version, personality="standard"):
    """It knows only its own settings, and has a ground truth of its own."""
    alone = site.model_copy(update={"chargers": site.chargers[:1]})
    url = f"ws://127.0.0.1:{port}/ocpp"
    return World(alone, clock, url, share_201=version == "2.0.1", personalities={site.chargers[0].id: personality})


@dataclass
class InTheLoop:
    run: HilRun
    hub: World
    real: World

    @property
    def live(self):
        return self.run.demo.live

    @property
    def outlet(self):
        return self.real.connector(REAL)

    @property
    def simulated_kw(self):
        return sum(connector.power_kw for connector in self.hub.connectors)

    @property
    def true_kw(self):
        """The import, from each simulator's own cars."""
        grid = self.hub.grid
        return self.real.grid.cars_kw + self.simulated_kw + grid.building_kw - grid.pv_kw - grid.battery_kw

    @property
    def readings(self):
        return self.live.devices.readings()


@asynccontextmanager
async def in_the_loop(
    clock,
    broker_port,
    site,
    version="1.6",
    personality="standard",
    *,
    max_current_a=16,
    data_dir=None,
    cars=False,
    real_site=None,
):
    """`real_site` is what holds at the real charger, if the site file is wrong about it."""
    scenario = load_scenario("december-office")
    script = hil_script(site, scenario, now=clock.now(), hours=1, start=time(9), building_kw=0, seed=0)
    script = script if cars else replace(script, visits=())
    local = rehearsed(site, [REAL], max_current_a, broker_port=broker_port, http_listen="127.0.0.1:0")
    async with AsyncExitStack() as outlasting, run_hil(script, local, [REAL], clock, data_dir) as run:
        live, telemetry = run.demo.live, run.telemetry
        early = live.devices.commands_sent - telemetry.setpoints_received  # Sent before anybody listened.

        def is_delivered():
            has_setpoints = telemetry.setpoints_received + early >= live.devices.commands_sent
            return not telemetry.connected or (has_setpoints and live.mqtt.received >= telemetry.published)

        clock.wait_for(is_delivered)
        real = stand_in(real_site or site, clock, run.demo.node.gateway.port, version, personality)
        await outlasting.enter_async_context(real)
        await clock.sleep(30)
        yield InTheLoop(run, run.demo.world, real)
