"""The bench test against a simulated charger, on a simulated clock."""

import asyncio
import re

from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.csms.bench.options import BenchOptions
from classcharge.csms.bench.plan import STEPS, STEPS_OF_ALL
from classcharge.csms.bench.report import step_label
from classcharge.csms.bench.run import run_bench
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.personality import personalities
from classcharge.simulator.live.world import World
from tests.support.ocpp_rig import PASSWORD, START

CAR = Car(reaction_s=4, start_delay_s=12, max_current_a=32)
OPTIONAL = frozenset(name for name, step in (STEPS | STEPS_OF_ALL).items() if step.optional)
NO_EXPIRY = {"dialect": {"expires": False}}
UNLIMITED_ON_REBOOT = {"dialect": {"keeps_limit_on_reboot": False}}
FAULTS = {
    "rejects-profiles": ({"capabilities": "does not accept a TxDefaultProfile"}, {}),
    "silent-on-profiles": ({"capabilities": "no reply in time"}, {}),
    "stops-on-zero": ({"pause-resume": "transaction"}, {"charger": {"never_pause": True}}),
    "ignores-limits": ({"default-limit": "32.0 A flow under a default of 0 A", "limit-steps": "ignores limits"}, {}),
    "ignores-expiry": ({"grant-expiry": "does not expire"}, NO_EXPIRY),
    "expires-only-online": ({"link-loss": "does not expire there"}, NO_EXPIRY),
    "first-period-only": ({"handover": "second period of a default profile never begins"}, NO_EXPIRY),
    "stale-default": ({"handover": "does not reach a running transaction"}, NO_EXPIRY),
    "clock-unset": ({"clock": "behind"}, NO_EXPIRY),
    "loses-limit-offline": (
        {"link-loss": "loses its limit offline: 32.0 A", "reboot": "no limit with no central system"},
        {"dialect": {"keeps_limit_offline": False, "keeps_limit_on_reboot": False}},
    ),
    "loses-limit-on-reboot": ({"reboot": "no limit with no central system: 32.0 A"}, UNLIMITED_ON_REBOOT),
    "loses-time-on-reboot": ({"reboot": "no limit with no central system: 32.0 A"}, UNLIMITED_ON_REBOOT),
    "ignores-first-limit": ({"pause-resume": "first limit after a pause"}, {"dialect": {"resend_after_resume": True}}),
    "spikes": ({"limit-steps": "spiked to 32.0 A"}, {}),
    "never-pauses": ({"default-limit": "6.0 A flow", "pause-resume": "does not pause"}, {}),
    "slow-to-react": ({"limit-steps": "a reduction takes up to 46 s"}, {"safety": {"settle_s": 55}}),
    "no-meter-values": ({"meter-values": "sends no meter values"}, {}),
    "kwh-as-wh": ({"meter-values": "factor of 1,000"}, {"charger": {"energy_scale": 1000}}),
}
"""For each faulty personality: the steps that it fails and why, and the settings that are proposed."""


def by_label(report):
    several = len(report["connector_ids"]) > 1
    return {step_label(step["name"], step["connector_id"], several=several): step for step in report["steps"]}


def having(report, verdict):
    return {label: step["detail"] for label, step in by_label(report).items() if step["verdict"] == verdict}


def proposed(report):
    return {section: settings for section, settings in report["proposed"].items() if settings}


def like(name, **changes):
    return personalities()[name].model_copy(update=changes)


class Hands:
    """An operator at a simulated charger."""

    def __init__(self, car, token, *, restarts_charge):
        self.car, self.token, self.restarts_charge = car, token, restarts_charge
        self.world = self.connector = None
        self.tasks = []

    async def do(self, task, connector_id):
        self.tasks.append(task)
        connector = self.world.connector("CP1", connector_id)
        if task == "plug-in":
            if connector.plugged is None:
                connector.plug(self.car, self.token)
        elif task == "unplug":
            connector.unplug()
        elif task == "power-cycle":
            if not self.restarts_charge:
                connector.station.settings.change("AllowOfflineTxForUnknownId", "false")
            connector.station.reboot(30)
            await self.world.clock.sleep(35)
        return True

    async def read_current(self, connector_id, *, optional=False):
        """As a test adapter shows it."""
        if optional:
            return None
        await self.world.clock.sleep(5)
        return self.world.connector("CP1", connector_id).offered_a


class Clamp(Hands):
    """Has a clamp meter, and is glad to use it."""

    async def read_current(self, connector_id, *, optional=False):
        return self.world.connector("CP1", connector_id).current_a


class Absent(Hands):
    """Has left a car plugged in."""

    async def do(self, task, connector_id):
        if task == "plug-in":
            await super().do(task, connector_id)
        return False


def bench(
    personality="standard",
    version="1.6",
    *,
    car=CAR,
    card="CARD",
    operator=Hands,
    restarts_charge=True,
    wiring=None,
    before=None,
    meanwhile=None,
    own_steps=(),
    **options,
):
    """The report, with `by_name` for its steps, `said` for what was printed and `hands` for the operator.

    `before` is given the simulated charger before that connects.
    """
    clock, said = SimulatedClock(START), []
    site = Site.model_validate(
        {
            "site": {"timezone": "UTC", "grid_limit_kw": 100},
            "ocpp": {"listen": "127.0.0.1:0"},
            "chargers": [{"id": "CP1", "password": PASSWORD, **(wiring or {})}],
        }
    )
    options = BenchOptions(**{"charger": site.chargers[0], "ocpp": site.ocpp, "safety": site.safety, **options})
    hands = operator(car, card, restarts_charge=restarts_charge)

    async def main():
        test = asyncio.create_task(run_bench(options, hands, clock, said.append, own_steps=own_steps))
        await clock.sleep(1)
        url = re.search(r"ws://\S+/ocpp", said[0])[0]
        world = World(site, clock, url, share_201=version == "2.0.1", personalities={"CP1": personality})
        hands.world, hands.connector = world, world.connector("CP1", options.connector_id)
        if before:
            before(world.charger("CP1"))
        starting = asyncio.create_task(world.start(86400))
        try:
            if meanwhile:
                await meanwhile(world, said, test)
            return await test
        finally:
            starting.cancel()
            await world.close()

    report = clock.run(main())
    return report | {"by_name": by_label(report), "said": said, "hands": hands}
