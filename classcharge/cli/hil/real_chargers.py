"""The real chargers of a run: their state in words, how they are left, and their part of the report."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from classcharge.cli.hil.real_load import RealLoad
from classcharge.clock import Clock
from classcharge.controller.readings import exceeds
from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.contract.commands import RemoteStop
from classcharge.csms.live.site import LiveSite
from classcharge.csms.store import SessionQuery
from classcharge.errors import ClassChargeError
from classcharge.simulator.live.world import World
from classcharge.text import first_few, printable

LOWERING_S = 30
_STOPPING_S = 15
_CEILING = "end of the run"


class RealChargers:
    """Every charger of the site that is not simulated, so also one that is adopted in the console."""

    def __init__(self, live: LiveSite, world: World, clock: Clock) -> None:
        self.load = RealLoad(live, world.grid, clock)
        self._live, self._world, self._clock = live, world, clock
        self._seen: set[str] = set()
        """Those that have connected in this run."""
        self._stopped = False

    def __iter__(self) -> Iterator[LiveCharger]:
        return (each for each in self._live.registry.chargers.values() if each.id not in self._world.chargers)

    async def follow(self) -> None:
        while True:
            self._update()
            await self._clock.sleep_until(math.floor(self._clock.now()) + 1)

    def _update(self) -> None:
        self._seen.update(charger.id for charger in self if charger.connected)
        self.load.update(self)

    async def stop(self) -> None:
        """Brings each connector to 0 A, and then ends its transaction. Only the first call does anything."""
        if self._stopped:
            return
        self._stopped = True
        self._update()
        chargers, control = [each for each in self if each.id in self._seen], self._live.control
        for name in (name for charger in self for name in control.names_of(charger.id)):
            control.regulator.chargers.release(name, self._clock.now(), released=False)
            control.regulator.chargers.set_cap(name, _CEILING, 0.0, self._clock.now())
        await self._until(lambda: all(map(self._is_at_zero, chargers)), LOWERING_S)
        with suppress(TimeoutError):
            async with self._clock.timeout(_STOPPING_S):
                await asyncio.gather(*map(self._end_transactions, chargers))
        await self._until(lambda: all(self._is_at_zero(each) or not each.ready for each in chargers), _STOPPING_S)
        self._update()

    async def _end_transactions(self, charger: LiveCharger) -> None:
        """Otherwise the real site would later get the stop of a transaction that it does not know."""
        for connector in list(charger.connectors.values()):
            if session := connector.session:
                with suppress(ClassChargeError):
                    stop = RemoteStop(transaction_id=session.transaction_id)
                    if (await self._live.operations.command(charger.id, stop)).outcome == "accepted":
                        while connector.session is session:
                            await self._clock.sleep(0.25)

    def _is_at_zero(self, charger: LiveCharger) -> bool:
        """It has acknowledged 0 A in place of every limit, and is not known to ignore or to lose that."""
        control, now = self._live.control, self._clock.now()
        states = (control.regulator.connector(name, now) for name in control.names_of(charger.id))
        obeys = all(it and it.limit_a == 0 and not (it.unlimited or it.ignores_limits) for it in states)
        return charger.ready and obeys and control.is_lowered(charger.id)

    async def _until(self, condition: Callable[[], bool], timeout_s: float) -> None:
        deadline = self._clock.now() + timeout_s
        while not condition() and self._clock.now() < deadline:
            await self._clock.sleep(0.25)

    def lines(self) -> list[str]:
        unknown = list(self._live.registry.unknown)
        tried = [f"Refused, since the site has no such id: {first_few(unknown)}"] if unknown else []
        return [printable(line) for line in (*(f"{each.id} (real): {self._state(each)}" for each in self), *tried)]

    def _state(self, charger: LiveCharger) -> str:
        draws = [draw for (charger_id, _), draw in self.load.draws.items() if charger_id == charger.id]
        amperes = " / ".join(f"{sum(draw.current_a[phase] for draw in draws):.1f}" for phase in range(3))
        load = f"{sum(draw.power_kw for draw in draws):.1f} kW, {amperes} A"
        assumed = any(draw.assumed for draw in draws)
        if not charger.connected:
            refusal = f"; refused: {charger.refusal.detail}" if charger.refusal else ""
            return f"not connected{refusal}" + (f"; counted at {load}" if assumed else "")
        if not assumed and any(exceeds(max(draw.current_a), charger.settings.max_current_a) for draw in draws):
            load += ". THAT IS ABOVE ITS CAP: unplug its car unless the wiring can carry it"
        statuses = ", ".join(each.status or "no status" for each in charger.connectors.values())
        return f"OCPP {charger.version}, {statuses}, " + (f"no meter value; counted at {load}" if assumed else load)

    async def report(self, since: float) -> dict[str, dict[str, Any]]:
        """By id."""
        reports = {}
        for charger in list(self):
            query, totals = SessionQuery(charger_id=charger.id, since=since), self.load.totals[charger.id]
            sessions = [session async for session in self._live.store.all_sessions(query)]
            reports[charger.id] = {
                "ocpp_version": charger.version if charger.id in self._seen else None,
                "max_current_a": charger.settings.max_current_a,
                "peak_current_a": totals.peak_current_a,
                "sessions": len(sessions),
                "energy_delivered_kwh": totals.energy_kwh,
                "energy_booked_kwh": math.fsum(session.energy_kwh for session in sessions),
                "assumed_s": totals.assumed_s,
                "left_at_zero": self._is_at_zero(charger),
            }
        return reports
