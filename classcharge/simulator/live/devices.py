"""PV, batteries and the building's load."""

import math

import numpy as np

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.energy import Battery
from classcharge.controller.series import Series
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.timers import MovableTimer

_EMPTY_KWH = 1e-4
_RAMP_STEP_S = 1.0


class LiveBattery:
    """Follows its setpoint as far as its power, its ramp and its content allow, and idles without one."""

    def __init__(self, settings: Battery, clock: Clock, stored_kwh: float) -> None:
        self.settings = settings
        self.setpoint_kw: float | None = None
        self.power_kw = 0.0
        self._clock = clock
        self._stored_kwh, self._stored_at = stored_kwh, clock.now()
        self._inflow_kw = 0.0
        self._ramp_kw_per_s = settings.resolved().ramp_kw_per_s
        self._next_step_at = math.inf

    @property
    def stored_kwh(self) -> float:
        stored_kwh = self._stored_kwh + self._inflow_kw * (self._clock.now() - self._stored_at) / 3600
        return min(max(stored_kwh, 0.0), self.settings.capacity_kwh)

    def follow(self) -> float:
        """Apply the setpoint. Returns when the battery will be empty or full, or take its ramp's next step."""
        settings = self.settings
        self._stored_kwh, self._stored_at = self.stored_kwh, self._clock.now()
        wanted_kw = min(max(self.setpoint_kw or 0.0, -settings.max_power_kw), settings.max_power_kw)
        power_kw = self._ramped(wanted_kw if self._room_kwh(wanted_kw) > _EMPTY_KWH else 0.0)
        room_kwh = self._room_kwh(power_kw)
        self.power_kw = power_kw if room_kwh > _EMPTY_KWH else 0.0
        one_way = math.sqrt(settings.round_trip_efficiency)
        self._inflow_kw = -self.power_kw / one_way if self.power_kw > 0 else -self.power_kw * one_way
        lasts_s = 3600 * room_kwh / abs(self._inflow_kw) if self._inflow_kw else math.inf
        return min(self._stored_at + lasts_s, self._next_step_at)

    def _room_kwh(self, power_kw: float) -> float:
        return self._stored_kwh if power_kw > 0 else self.settings.capacity_kwh - self._stored_kwh

    def _ramped(self, wanted_kw: float) -> float:
        if self._ramp_kw_per_s is None:
            return wanted_kw
        power_kw, now, step_kw = self.power_kw, self._clock.now(), self._ramp_kw_per_s * _RAMP_STEP_S
        if now >= self._next_step_at:
            power_kw, self._next_step_at = min(max(wanted_kw, power_kw - step_kw), power_kw + step_kw), math.inf
        self._next_step_at = math.inf if power_kw == wanted_kw else min(self._next_step_at, now + _RAMP_STEP_S)
        return power_kw


class SimulatedDevices:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        grid: Grid,
        *,
        pv_kw: Series | None,
        building_kw: Series | None,
        battery_kwh: float | None,
    ) -> None:
        capacity_kwh = sum(battery.capacity_kwh for battery in site.battery)
        share = 0.5 if battery_kwh is None or not capacity_kwh else battery_kwh / capacity_kwh
        self.batteries = [LiveBattery(battery, clock, share * battery.capacity_kwh) for battery in site.battery]
        self.meter_silent = False
        """The meters publish nothing."""
        self._clock = clock
        self._grid = grid
        self._pv = _PowerSeries(pv_kw)
        self._building = _PowerSeries(building_kw)
        self._change = MovableTimer(clock, self.refresh)

    @property
    def battery(self) -> LiveBattery:
        """The first battery."""
        return self.batteries[0]

    def set_pv(self, power_kw: float | None) -> None:
        """Hold all PV together at this power; None goes back to the series."""
        self._pv.held_kw = power_kw
        self.refresh()

    def set_building(self, power_kw: float | None) -> None:
        self._building.held_kw = power_kw
        self.refresh()

    def refresh(self) -> None:
        now = self._clock.now()
        (pv_kw, pv_until), (building_kw, building_until) = self._pv.at(now), self._building.at(now)
        self._change.set(min(pv_until, building_until, *(battery.follow() for battery in self.batteries)))
        battery_kw = sum(battery.power_kw for battery in self.batteries)
        self._grid.supply(building_kw=building_kw, pv_kw=pv_kw, battery_kw=battery_kw)

    def close(self) -> None:
        self._change.cancel()


class _PowerSeries:
    """A power series that can be overridden. Gaps count as 0."""

    def __init__(self, series: Series | None) -> None:
        self.held_kw: float | None = None
        self._series = Series.of([]) if series is None else series
        self._edges = np.unique([*self._series.starts, *self._series.ends, math.inf])

    def at(self, now: float) -> tuple[float, float]:
        """The power, and until when it holds."""
        if self.held_kw is not None:
            return self.held_kw, math.inf
        return self._series.at(now) or 0.0, float(self._edges[np.searchsorted(self._edges, now, side="right")])
