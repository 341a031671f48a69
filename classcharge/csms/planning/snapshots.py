"""The frozen picture of the site that a policy plans from."""

from dataclasses import replace

from classcharge.clock import Clock
from classcharge.controller.policy import Car, Snapshot
from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.feeds.feeds import Feeds

_HORIZON_S = 86_400


class SnapshotBuilder:
    def __init__(
        self, registry: ChargerRegistry, control: ControlLoop, feeds: Feeds, accounts: Accounts, clock: Clock
    ) -> None:
        self._registry, self._control, self._feeds = registry, control, feeds
        self._accounts, self._clock = accounts, clock

    def snapshot(self) -> Snapshot:
        site, status = self._control.site, self._control.regulator.status
        readings = status.readings
        now, step_s = self._clock.now(), 60.0 * site.control.step_minutes
        start, steps = now // step_s * step_s, round(_HORIZON_S / step_s)
        cars, unsteered_kw = self._control.regulator.cars(now)
        pv_kw, pv_low_kw = self._feeds.pv.forecast(start, step_s, steps)
        if any(pv.is_read for pv in site.pv):
            pv_kw[0] = pv_low_kw[0] = max(0.0, readings.pv_kw or 0.0)
        tariff = self._feeds.tariff
        return Snapshot(
            now=now,
            step_s=step_s,
            cars=sorted(map(self._with_session, cars), key=lambda car: car.arrived_at),
            grid_limit_kw=status.aim_kw,
            price_per_kwh=tariff.import_prices(start, step_s, steps),
            export_price_per_kwh=tariff.export_prices(start, step_s, steps),
            pv_kw=pv_kw,
            pv_low_kw=pv_low_kw,
            building_kw=status.building_kw + unsteered_kw,
            battery_capacity_kwh=readings.battery_capacity_kwh,
            battery_power_kw=readings.battery_max_kw,
            battery_kwh=readings.battery_kwh,
            month_peak_kw=self._accounts.month_peak.peak_kw(now),
        )

    def _with_session(self, car: Car) -> Car:
        charger_id, _, connector_id = (car.connector or "").rpartition("/")
        session = self._registry.connector(charger_id, int(connector_id)).session
        assert session is not None
        return replace(
            car,
            arrived_at=min(self._clock.now(), session.started_at),
            delivered_kwh=session.energy_kwh,
            remaining_kwh=None if session.need_kwh is None else max(0.0, session.need_kwh - session.energy_kwh),
            leaves_at=session.leaves_at,
            driver=session.token,
        )
