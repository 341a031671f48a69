"""A simulated charger with cars, and an operator for them, on which `bench-test` can be rehearsed."""

import asyncio
import time
from collections.abc import Coroutine
from dataclasses import replace
from typing import Any

from pydantic import SecretStr

from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.config.premises import Premises
from classcharge.csms.bench.options import BenchOptions
from classcharge.csms.contract.events import Version
from classcharge.csms.ocpp.transport.password_hashes import new_password
from classcharge.errors import InputError
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.personality import find_personality
from classcharge.simulator.live.world import World

_USUAL_RATING_A = 32
_CAR = Car(need_kwh=1000, reaction_s=1, start_delay_s=12)
"""It follows a limit quickly, so that a charger's short spike shows."""
_POWER_CUT_S = 30
_NEVER_S = 10**9


def rehearsed(options: BenchOptions, *, listed: bool) -> BenchOptions:
    """The same test on loopback, with a password of its own. Without a site file the charger is a usual one."""
    changes = {"security_profile": 1, "password": SecretStr(new_password()), "password_hash": None, "enabled": True}
    if not listed:
        connectors = 2 if options.all_connectors else options.connector_id
        changes |= {"connectors": connectors, "max_current_a": max(_USUAL_RATING_A, options.high_a)}
    ocpp = options.ocpp.model_copy(update={"listen": "127.0.0.1:0", "tls": None})
    return replace(options, charger=options.charger.model_copy(update=changes), ocpp=ocpp, rehearsal=True)


class Rehearsal:
    """An `Operator` who does what the bench asks at once. Unattended, a car comes with no card, and stays."""

    _world: World

    def __init__(self, options: BenchOptions, personality: str, version: Version | None, *, unattended: bool) -> None:
        self.clock = SimulatedClock(int(time.time()))
        self._personality = find_personality(personality)
        only = self._personality.version
        if only and version and only != version:
            raise InputError(f"--personality {personality} speaks only OCPP {only}")
        self._charger = options.charger.model_copy(
            update={
                "circuit": None,
                "ocpp_version": version or options.charger.ocpp_version or options.ocpp.versions[0],
            }
        )
        self._options = options
        self._unattended = unattended
        self._starting: asyncio.Task[None] | None = None

    def run(self, bench: Coroutine[Any, Any, dict[str, Any]]) -> dict[str, Any]:
        """`bench` calls `connect` once it listens."""

        async def main() -> dict[str, Any]:
            try:
                return await bench
            finally:
                if self._starting is not None:
                    self._starting.cancel()
                    await self._world.close()

        return self.clock.run(main())

    def connect(self, url: str) -> None:
        charger, options = self._charger, self._options
        premises = Premises(timezone="UTC", grid_limit_kw=1000, voltage_v=options.voltage_v)
        site = Site.model_validate({"site": premises}).model_copy(update={"chargers": (charger,)})
        self._world = World(site, self.clock, url, personalities={charger.id: self._personality})
        self._starting = asyncio.create_task(self._world.start(_NEVER_S))

    async def do(self, task: str, connector_id: int) -> bool:
        connector = self._world.connector(self._charger.id, connector_id)
        if task == "plug-in":
            if connector.plugged is None:
                connector.plug(replace(_CAR, phases=self._options.phases), None if self._unattended else "CARD")
            return not self._unattended
        if self._unattended:
            return False
        if task == "unplug":
            connector.unplug()
        elif task == "power-cycle":
            self._world.charger(self._charger.id).reboot(_POWER_CUT_S)
            await self.clock.sleep(_POWER_CUT_S + 5)
        return task in ("unplug", "power-cycle")

    async def read_current(self, connector_id: int, *, optional: bool = False) -> float | None:
        """As with a clamp meter."""
        return None if self._unattended else self._world.connector(self._charger.id, connector_id).current_a
