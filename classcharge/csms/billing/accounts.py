"""Logs the site's flows minute by minute, and works out from them what a session's energy cost."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from classcharge.clock import Clock
from classcharge.controller.forecasts.pv.forecaster import KEPT_SLOTS, PvSlot
from classcharge.controller.month_peak import MonthPeak
from classcharge.controller.series import Series
from classcharge.csms.billing.flows import Flows, log_entry, mean_flows, read_log
from classcharge.csms.billing.mixes import KEPT_MINUTES, KEPT_QUARTERS, Mix, Mixes, StoredEnergy
from classcharge.csms.billing.quarters import note_flow
from classcharge.csms.contract.session import Session
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.store import Store
from classcharge.csms.store.checkpoint import Checkpoint
from classcharge.csms.store.tables import RecordRing, RecordTable

Charge = Callable[[Session, float, float, float], None]
"""Adds energy that flowed between two instants to a session, with its cost and its solar share."""

SAMPLE_S = 10
BRIDGED_MINUTES = 15
"""A gap in the log up to this long, as a restart leaves, is filled with the minute before it."""
_RECONNECTED_S = 60
"""How long after a start devices and chargers may take to be back."""
_MAX_TERMS = 500
_QUARTER_S = 900
_PAGE = 500
"""Entries of the log that are decoded between two turns of the event loop."""


@dataclass
class _OpenMinute:
    number: int = 0
    samples: list[Flows] = field(default_factory=list)
    priced: bool = True
    """The price was known at the last sample."""


@dataclass(frozen=True)
class _State:
    month_peak: Any
    stored_price: float
    stored_solar_share: float
    stored_unpriced_share: float = 0.0
    open_minute: _OpenMinute = field(default_factory=_OpenMinute)


_STATE = RecordTable("state", _State)
_PV = RecordRing("pv-quarters", PvSlot, KEPT_SLOTS)


class Accounts:
    """Prices energy by its minute's sources. Call `load`, and then keep `run` going.

    It commits the checkpoint each minute, and when it ends.
    """

    def __init__(
        self,
        control: ControlLoop,
        feeds: Feeds,
        store: Store,
        checkpoint: Checkpoint,
        clock: Clock,
        cars_measured: Callable[[], bool],
    ) -> None:
        """`cars_measured` says whether each session that was running at the start has had a meter value since."""
        self.building_quarters: deque[tuple[float, float, float]] = deque(maxlen=96)
        """Quarter hours of building load that the policy has not been told of."""
        self._control, self._feeds, self._store, self._clock = control, feeds, store, clock
        self._checkpoint, self._cars_measured = checkpoint, cars_measured
        self._timezone = control.site.premises.timezone
        self._month_peak = MonthPeak(self._timezone)
        self._mixes, self._stored = Mixes(), StoredEnergy()
        self._open = _OpenMinute()
        self._last: tuple[int, Flows] | None = None
        """The minute that was logged last."""
        self._quarter: list[Flows] = []
        """The minutes of its quarter hour, until that is logged too."""
        self._started_at = clock.now()
        self._before_start: Flows | None = None

    @property
    def month_peak(self) -> MonthPeak:
        if (timezone := self._control.site.premises.timezone) != self._timezone:
            self._timezone, self._month_peak = timezone, MonthPeak.from_json(timezone, self._month_peak.to_json())
        return self._month_peak

    async def load(self) -> None:
        """Takes up the log, the month's peak and the PV forecast where the last process left them."""
        store, now = self._store, self._clock.now()
        minute, quarter = int(now // 60), int(now // _QUARTER_S)
        quarters, pv_slots = await asyncio.gather(
            read_log(store, "quarters", now - _QUARTER_S * KEPT_QUARTERS, until=now), _PV.read(store, quarter)
        )
        pv_kw = {n: it.pv_kw for n, it in quarters.items() if it.pv_kw is not None and quarter - n < KEPT_SLOTS}
        self._feeds.pv.resume(pv_slots, pv_kw)
        states, minutes, _ = await asyncio.gather(
            _STATE.read(store),
            read_log(store, "minutes", now - 60 * KEPT_MINUTES, until=now),
            self._mixes.load(store, minute),
        )
        if state := states.get("accounts"):
            self._month_peak = MonthPeak.from_json(self._timezone, state.month_peak)
            self._stored = StoredEnergy(state.stored_price, state.stored_solar_share, state.stored_unpriced_share)
            self._open = state.open_minute
        self._mixes.fill_in(minutes, quarters, self._stored)
        if minutes:
            self._last = (last := max(minutes)), minutes[last]
            if last // 15 not in quarters:
                self._quarter = [flows for number, flows in minutes.items() if number // 15 == last // 15]
        self._close_open(minute)
        self._started_at = now
        self._before_start = self._open.samples[-1] if self._open.samples else self._bridging(minute)

    async def building_load(self, since: float) -> Series:
        """By quarter hour."""
        quarters: dict[int, Flows] = {}
        while page := await read_log(self._store, "quarters", since, limit=_PAGE):
            quarters |= page
            since = (max(page) + 1) * _QUARTER_S
        return Series.of(
            (number * _QUARTER_S, (number + 1) * _QUARTER_S, flows.building_kw)
            for number, flows in quarters.items()
            if flows.building_kw is not None
        )

    async def logged(self, since: float) -> dict[float, Flows]:
        """The minute log, by the start of each minute."""
        return {60.0 * number: flows for number, flows in (await read_log(self._store, "minutes", since)).items()}

    def open_minute(self) -> Flows:
        """The mean of the minute that is not over yet."""
        samples = self._open.samples if self._open.number == self._clock.now() // 60 else ()
        return mean_flows(samples) if samples else self.flows()

    def unread(self, at: float) -> Flows:
        """Stands for a minute that is not in the log."""
        site, tariff = self._control.site, self._feeds.tariff
        pv_kw, battery_kw = (None if any(it.is_read for it in devices) else 0.0 for devices in (site.pv, site.battery))
        prices = tariff.price_at(at), tariff.export_price_at(at)
        return Flows(None, pv_kw, battery_kw, 0.0, None, 0.0, site.premises.grid_limit_kw, *prices)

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
        """Adds energy that flowed evenly from `start` to `end`, at the site's mix and the price of that time."""
        count = min(_MAX_TERMS, max(1, math.ceil((end - start) / 90)))
        part_kwh, present, flags = energy_kwh / count, int(self._clock.now() // 60), set[str]()
        for index in range(count):
            at = start + (end - start) * (index + 0.5) / count
            mix = self._mixes.at(int(at // 60), present) or self._unlogged(int(at // 60), present)
            price = self._known_price(at) if mix.grid_price is None else mix.grid_price
            if mix.stored_unpriced or (price is None and mix.grid_share):
                flags.add("no_price")
            if mix.unread:
                flags.add("unknown_source")
            price = self._feeds.tariff.price_at(at) if price is None else price
            session.cost += part_kwh * (mix.grid_share * price + mix.stored_price)
            session.solar_kwh += part_kwh * mix.solar_share
        session.energy_kwh += energy_kwh
        note_flow(session, energy_kwh, start, end)
        if flags:
            session.flags += sorted(flags.difference(session.flags))

    async def run(self) -> None:
        try:
            while True:
                await self._clock.sleep_until((self._clock.now() // SAMPLE_S + 1) * SAMPLE_S + 0.5)
                self._sample(self._clock.now())
        finally:
            self._commit()

    def _unlogged(self, minute: int, present: int) -> Mix:
        """The minute before it stands in for one that is not over yet, or that a restart has skipped."""
        if self._last and self._bridging(minute) and (mix := self._mixes.at(self._last[0], present)):
            return mix._replace(grid_price=None)
        if minute >= self._started_at // 60 and minute >= present - 1:
            return self._stored.mix(self.flows(), priced=False)
        site = self._control.site
        return Mix(unread=any(device.is_read for device in (*site.pv, *site.battery)))

    def _bridging(self, minute: int) -> Flows | None:
        """The last minute's flows, if they are recent enough to stand for this one's."""
        return self._last[1] if self._last and 0 < minute - self._last[0] <= BRIDGED_MINUTES + 1 else None

    def _known_price(self, at: float) -> float | None:
        """None where the tariff has only a stand-in for a market price."""
        tariff, settings = self._feeds.tariff, self._control.site.tariff
        if not (settings and settings.has_source) or (tariff.market and tariff.market.at(at) is not None):
            return tariff.price_at(at)
        # A node that has just taken over may have no prices yet. Market prices hold for at least a quarter hour.
        if self._last and self._last[0] // 15 == at // _QUARTER_S:
            return (self._mixes.at(self._last[0], self._last[0]) or Mix()).grid_price
        return None

    def _priced(self, flows: Flows, at: float) -> tuple[Flows, bool]:
        """With the prices of that instant, and whether they are known."""
        tariff, known = self._feeds.tariff, self._known_price(at)
        price, export_price = tariff.price_at(at), tariff.export_price_at(at)
        if self._last and known not in (None, price):
            price, export_price = self._last[1].price_per_kwh, self._last[1].export_price_per_kwh
        return _with_prices(flows, price, export_price), known is not None

    def _sample(self, now: float) -> None:
        minute, before = int(now // 60), self._last
        self._close_open(minute)
        flows = self._completed(self.flows(), now)
        if self._last and (repeated := self._bridging(minute)):
            for skipped in range(self._last[0] + 1, minute):
                # An estimate must not set the month's peak, which plans take to be paid for.
                grid_kw = repeated.grid_kw and min(repeated.grid_kw, flows.grid_kw or 0.0)
                self._log(skipped, *self._priced(repeated, 60.0 * skipped), import_kw=grid_kw)
        self._close_quarter(minute)
        flows, priced = self._priced(flows, now)
        self._open = _OpenMinute(minute, [*self._open.samples, flows], priced)
        if self._last is not before:
            self._commit()

    def _completed(self, flows: Flows, now: float) -> Flows:
        """Just after a start, what has not been heard yet is taken to be as it was before."""
        before, age_s, status = self._before_start, now - self._started_at, self._control.regulator.status
        if before is None or not 0 <= age_s < min(60 * BRIDGED_MINUTES, self._longest_silence_s()):
            return flows
        if status.readings.stale and age_s < _RECONNECTED_S:
            return replace(before, limit_kw=flows.limit_kw)
        missed_kw = 0.0 if self._cars_measured() else max(0.0, before.cars_kw - flows.cars_kw)
        cars_kw, grid_kw, building_kw = flows.cars_kw + missed_kw, flows.grid_kw, flows.building_kw
        if grid_kw is not None and not status.metered:
            grid_kw += missed_kw
        elif grid_kw is not None and building_kw is not None:
            # The guard takes cars that it has not measured for the building, and for a while after that too.
            rest_kw = grid_kw + (flows.pv_kw or 0.0) + (flows.battery_kw or 0.0) - cars_kw
            building_kw = min(building_kw, max(0.0, rest_kw))
        return replace(flows, cars_kw=cars_kw, grid_kw=grid_kw, building_kw=building_kw)

    def _longest_silence_s(self) -> float:
        """A charger that reports only its register needs two meter values to tell its power."""
        return _RECONNECTED_S + 2 * self._control.site.ocpp.meter_interval_s

    def _close_open(self, present: int) -> None:
        minute = self._open
        if minute.samples and minute.number != present:
            self._open, last = _OpenMinute(), minute.samples[-1]
            # A price changes within a minute only by a reload, or because it has become known.
            flows = _with_prices(mean_flows(minute.samples), last.price_per_kwh, last.export_price_per_kwh)
            flows, priced = (flows, True) if minute.priced else self._priced(flows, 60.0 * minute.number)
            self._log(minute.number, flows, priced, import_kw=flows.grid_kw)

    def _log(self, minute: int, flows: Flows, priced: bool, *, import_kw: float | None) -> None:
        self._close_quarter(minute)
        start, mix = minute * 60.0, self._stored.mix(flows, priced=priced)
        self._last, self._stored = (minute, flows), self._stored.after(flows, mix)
        self._quarter.append(flows)
        self._checkpoint.add(log_entry("minutes", minute, flows), self._mixes.add(minute, mix))
        if import_kw is not None:
            self.month_peak.add(start, start + 60, import_kw)
        if flows.pv_kw is not None:
            self._feeds.pv.observe(start, flows.pv_kw)
            if latest := self._feeds.pv.latest():
                self._checkpoint.add(_PV.put(*latest))

    def _close_quarter(self, present: int) -> None:
        if self._last and self._quarter and (number := self._last[0] // 15) != present // 15:
            flows, self._quarter = mean_flows(self._quarter), []
            self._checkpoint.add(log_entry("quarters", number, flows), *self._mixes.close_quarter(number))
            if flows.building_kw is not None:
                self.building_quarters.append((number * _QUARTER_S, (number + 1) * _QUARTER_S, flows.building_kw))

    def _commit(self) -> None:
        stored = self._stored
        state = _State(self.month_peak.to_json(), stored.price, stored.solar_share, stored.unpriced_share, self._open)
        self._checkpoint.add(_STATE.put("accounts", state))
        self._checkpoint.commit()


def _with_prices(flows: Flows, price: float, export_price: float) -> Flows:
    return replace(flows, price_per_kwh=price, export_price_per_kwh=export_price)
