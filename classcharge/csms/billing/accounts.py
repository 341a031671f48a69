"""Where the site's energy came from, minute by minute, and what that makes a session's energy cost."""

import math
from collections import deque
from dataclasses import dataclass, fields
from itertools import groupby
from typing import Any

from classcharge.clock import Clock
from classcharge.controller.month_peak import MonthPeak
from classcharge.controller.series import Series
from classcharge.csms.contract.session import Session
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordLog, RecordTable

SAMPLE_S = 10
_REMEMBERED_MINUTES = 3 * 1440
_MAX_TERMS = 500
_QUARTER_S = 900


@dataclass(frozen=True, slots=True)
class Flows:
    """The site's power, in the signs of `Readings`. None is unknown. As an entry of the log "site", a stored format."""

    grid_kw: float | None
    """Without a meter, what the other flows add up to."""
    pv_kw: float | None
    battery_kw: float | None
    cars_kw: float
    building_kw: float | None
    battery_kwh: float
    limit_kw: float
    price_per_kwh: float
    export_price_per_kwh: float


@dataclass(frozen=True, slots=True)
class _Mix:
    grid_share: float = 1.0
    solar_share: float = 0.0
    stored_price: float = 0.0
    """What the battery's part adds to the price of a kWh."""


@dataclass(frozen=True)
class _State:
    month_peak: Any
    stored_price: float
    stored_solar_share: float


_GRID_ONLY = _Mix()
_FLOWS = RecordLog("site", Flows)
_STATE = RecordTable("state", _State)


class Accounts:
    """Logs the site's flows, and prices energy by its minute's sources. Call `load`, and then keep `run` going."""

    def __init__(self, control: ControlLoop, feeds: Feeds, store: Store, clock: Clock) -> None:
        self.month_peak = MonthPeak(control.site.premises.timezone)
        self.building_quarters: deque[tuple[float, float, float]] = deque(maxlen=96)
        """Quarter hours of building load that the policy has not been told of."""
        self._control, self._feeds, self._store, self._clock = control, feeds, store, clock
        self._mixes: dict[int, _Mix] = {}
        self._latest = (-1, _GRID_ONLY)
        self._stored_price, self._stored_solar_share = 0.0, 1.0
        self._quarter: list[Flows] = []

    async def load(self) -> None:
        if state := (await _STATE.read(self._store)).get("accounts"):
            self.month_peak = MonthPeak.from_json(self._control.site.premises.timezone, state.month_peak)
            self._stored_price, self._stored_solar_share = state.stored_price, state.stored_solar_share

    async def history(self, since: float) -> tuple[Series, Series]:
        """The PV and the building's load, by quarter hour."""
        entries = await _FLOWS.read(self._store, "quarters", since=since)
        quarters = [(at, at + _QUARTER_S, flows) for at, flows in dict(entries).items()]
        pv = Series.of((start, end, flows.pv_kw) for start, end, flows in quarters if flows.pv_kw is not None)
        return pv, Series.of((start, end, it.building_kw) for start, end, it in quarters if it.building_kw is not None)

    async def logged(self, since: float, step_s: float = 60) -> list[tuple[float, float, Flows]]:
        """The minute log, as means over steps. Each comes with the start and the end of what it covers."""
        minutes = dict(await _FLOWS.read(self._store, "minutes", since=since))
        steps = (list(step) for _, step in groupby(minutes, key=lambda at: at // step_s))
        parts = ((step[0], step[-1] + 60, [minutes[at] for at in step]) for step in steps)
        return [(start, end, _mean(flows) if flows[1:] else flows[0]) for start, end, flows in parts]

    def flows(self) -> Flows:
        """At this instant."""
        status, now = self._control.regulator.status, self._clock.now()
        readings, cars_kw = status.readings, status.cars_kw
        grid_kw, building_kw = readings.grid_kw, None
        if not status.metered:
            grid_kw = cars_kw - (readings.pv_kw or 0.0) - (readings.battery_kw or 0.0)
        elif None not in (grid_kw, readings.pv_kw, readings.battery_kw):
            building_kw = status.building_kw
        return Flows(
            grid_kw=grid_kw,
            pv_kw=readings.pv_kw,
            battery_kw=readings.battery_kw,
            cars_kw=cars_kw,
            building_kw=building_kw,
            battery_kwh=readings.battery_kwh,
            limit_kw=status.limit_kw,
            price_per_kwh=self._feeds.tariff.price_at(now),
            export_price_per_kwh=self._feeds.tariff.export_price_at(now),
        )

    def charge(self, session: Session, energy_kwh: float, start: float, end: float) -> None:
        """Adds energy that flowed evenly from `start` to `end`, at the site's mix of grid, PV and battery then."""
        count = min(_MAX_TERMS, max(1, math.ceil((end - start) / 90)))
        part_kwh, price_at = energy_kwh / count, self._feeds.tariff.price_at
        latest_minute, latest = self._latest
        for index in range(count):
            at = start + (end - start) * (index + 0.5) / count
            minute = int(at // 60)
            mix = self._mixes.get(minute, latest if minute == latest_minute + 1 else _GRID_ONLY)
            session.cost += part_kwh * (mix.grid_share * price_at(at) + mix.stored_price)
            session.solar_kwh += part_kwh * mix.solar_share
        session.energy_kwh += energy_kwh

    async def run(self) -> None:
        samples: list[Flows] = []
        minute = int(self._clock.now() // 60)
        while True:
            await self._clock.sleep_until((self._clock.now() // SAMPLE_S + 1) * SAMPLE_S + 0.5)
            if (current := int(self._clock.now() // 60)) != minute and samples:
                self._close(minute, _mean(samples), ends_quarter=current // 15 != minute // 15)
                samples = []
            minute = current
            samples.append(self.flows())

    def _close(self, minute: int, flows: Flows, *, ends_quarter: bool) -> None:
        start = minute * 60.0
        self._latest = minute, self._mix(flows)
        if self._latest[1] != _GRID_ONLY:
            self._mixes[minute] = self._latest[1]
        if self._mixes and (oldest := next(iter(self._mixes))) < minute - _REMEMBERED_MINUTES:
            del self._mixes[oldest]
        if flows.grid_kw is not None:
            self.month_peak.add(start, start + 60, flows.grid_kw)
        if flows.pv_kw is not None:
            self._feeds.pv.observe(start, flows.pv_kw)
        state = _State(self.month_peak.to_json(), self._stored_price, self._stored_solar_share)
        self._store.commit(_FLOWS.append("minutes", start, flows), _STATE.put("accounts", state))
        self._quarter.append(flows)
        if ends_quarter:
            quarter, self._quarter, start = _mean(self._quarter), [], start // _QUARTER_S * _QUARTER_S
            self._store.commit(_FLOWS.append("quarters", start, quarter))
            if quarter.building_kw is not None:
                self.building_quarters.append((start, start + _QUARTER_S, quarter.building_kw))

    def _mix(self, flows: Flows) -> _Mix:
        """All loads, a charging battery among them, share all sources alike. PV is free; exports come off it."""
        battery_kw = flows.battery_kw or 0.0
        pv_kw, out_kw = max(0.0, flows.pv_kw or 0.0), max(0.0, battery_kw)
        grid_kw = flows.cars_kw - pv_kw - battery_kw if flows.grid_kw is None else flows.grid_kw
        pv_kw, grid_kw = max(0.0, pv_kw + min(0.0, grid_kw)), max(0.0, grid_kw)
        total_kw = grid_kw + pv_kw + out_kw
        if total_kw <= grid_kw + 1e-9:
            mix = _Mix(0.0, 1.0) if (flows.pv_kw or 0.0) > 0 and not grid_kw else _GRID_ONLY
        else:
            solar_kw = pv_kw + out_kw * self._stored_solar_share
            mix = _Mix(grid_kw / total_kw, solar_kw / total_kw, out_kw * self._stored_price / total_kw)
        if battery_kw < 0:
            weight = min(1.0, -battery_kw / 60 / max(flows.battery_kwh, 1e-9))
            self._stored_price += weight * (mix.grid_share * flows.price_per_kwh - self._stored_price)
            self._stored_solar_share += weight * (mix.solar_share - self._stored_solar_share)
        return mix


def _mean(samples: list[Flows]) -> Flows:
    means: dict[str, Any] = {}
    for field in fields(Flows):
        known = [value for sample in samples if (value := getattr(sample, field.name)) is not None]
        means[field.name] = round(sum(known) / len(known), 3 if field.name.endswith("_kw") else 6) if known else None
    return Flows(**means)
