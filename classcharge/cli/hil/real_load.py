"""Puts what real chargers draw into the simulator's ground truth."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from classcharge.clock import Clock
from classcharge.controller.readings import exceeds
from classcharge.controller.regulator import ConnectorStatus
from classcharge.csms.chargers.state import LiveCharger, LiveConnector
from classcharge.csms.live.site import LiveSite
from classcharge.simulator.live.grid import Grid

_LEAST_POWER_FACTOR = 0.5
_MOST_POWER_FACTOR = 1.25
"""Power over current times the nominal voltage. Outside these, the currents are not those of all that it draws."""


class RealDraw(NamedTuple):
    """Of one connector."""

    circuit: str | None = None
    current_a: tuple[float, ...] = (0.0, 0.0, 0.0)
    """On the grid's phases."""
    power_kw: float = 0.0
    limit_a: float = 0.0
    """What it draws beyond this is the charger's fault."""
    assumed: bool = False
    """It has not reported it, so this is the most that it may draw."""


@dataclass(slots=True)
class RealTotals:
    energy_kwh: float = 0.0
    peak_current_a: float = 0.0
    assumed_s: float = 0.0


class RealLoad:
    """Goes by the meter values as the central system has read them, with the charger's units, dialect and rotation."""

    def __init__(self, live: LiveSite, grid: Grid, clock: Clock) -> None:
        self.draws: dict[tuple[str, int], RealDraw] = {}
        """By charger and connector."""
        self.totals: defaultdict[str, RealTotals] = defaultdict(RealTotals)
        self._live, self._grid, self._clock = live, grid, clock
        self._kw_per_a = live.site.premises.voltage_v / 1000
        self._updated_at = clock.now()

    def update(self, chargers: Iterable[LiveCharger]) -> None:
        """Call it every second, with all real chargers."""
        self._add_up()
        draws = {(it.id, each.id): self._draw(it, each) for it in chargers for each in it.connectors.values()}
        for key in self.draws | draws:
            self._move(self.draws.get(key, RealDraw()), draws.get(key, RealDraw()))
        self.draws = draws

    def _add_up(self) -> None:
        since, self._updated_at = self._updated_at, self._clock.now()
        passed_s = max(0.0, self._updated_at - since)
        for (charger_id, _), draw in self.draws.items():
            totals = self.totals[charger_id]
            totals.energy_kwh += draw.power_kw * passed_s / 3600
            totals.peak_current_a = max(totals.peak_current_a, 0.0 if draw.assumed else max(draw.current_a))
        for charger_id in {charger_id for (charger_id, _), draw in self.draws.items() if draw.assumed}:
            self.totals[charger_id].assumed_s += passed_s

    def _move(self, before: RealDraw, after: RealDraw) -> None:
        if before.circuit != after.circuit and before.power_kw:
            self._move(before, RealDraw(before.circuit))
            before = RealDraw()
        for phase, (old_a, new_a) in enumerate(zip(before.current_a, after.current_a, strict=True)):
            more_excess_a = max(0.0, new_a - after.limit_a) - max(0.0, old_a - before.limit_a)
            if new_a != old_a or more_excess_a:
                self._grid.draw(after.circuit, [phase], new_a - old_a, more_excess_a)
        old_kw, new_kw = (draw.power_kw - sum(draw.current_a) * self._kw_per_a for draw in (before, after))
        if new_kw != old_kw:
            self._grid.correct_power(new_kw - old_kw)

    def _draw(self, charger: LiveCharger, connector: LiveConnector) -> RealDraw:
        settings = charger.settings
        control = self._live.control.regulator.connector(connector.name, self._clock.now())
        limit_a = (control and control.limit_a) or 0.0
        phases = settings.grid_phases(min(connector.id, settings.connectors))
        quality = self._live.charger_views.state(connector)[1].quality
        has_sample = charger.connected and connector.sampled_at >= connector.occupied_at
        if quality == "measured" or (quality == "estimated" and has_sample):
            currents_a = self._reported_a(connector, phases, limit_a)
            return RealDraw(settings.circuit, currents_a, connector.power_kw, limit_a)
        if connector.session is None and (connector.status != "charging" or not charger.connected):
            return RealDraw(settings.circuit)
        most_a = limit_a if _keeps_to_limit(control) else charger.rated_kw / self._kw_per_a / settings.phases
        power_kw = most_a * len(phases) * self._kw_per_a
        return RealDraw(settings.circuit, _on(phases, most_a), power_kw, limit_a, assumed=most_a > 0)

    def _reported_a(self, connector: LiveConnector, phases: tuple[int, ...], limit_a: float) -> tuple[float, ...]:
        """Without currents that explain its power, that is put on the fewest phases that keep it within its limit."""
        total_a, currents_a = connector.power_kw / self._kw_per_a, connector.current_a
        if currents_a and _LEAST_POWER_FACTOR * sum(currents_a) <= total_a <= _MOST_POWER_FACTOR * sum(currents_a):
            return currents_a
        counts = range(1, len(phases) + 1)
        count = next((each for each in counts if not exceeds(total_a / each, limit_a)), len(phases))
        return _on(phases[:count], total_a / count)


def _keeps_to_limit(control: ConnectorStatus | None) -> bool:
    return control is not None and control.limit_a is not None and not (control.unlimited or control.ignores_limits)


def _on(phases: tuple[int, ...], current_a: float) -> tuple[float, ...]:
    return tuple(current_a if phase in phases else 0.0 for phase in range(3))
