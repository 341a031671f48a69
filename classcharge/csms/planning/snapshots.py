"""The frozen picture of the site that a policy plans from."""

from classcharge.clock import Clock
from classcharge.config.wiring import rows_of
from classcharge.controller.policy import Car, Snapshot
from classcharge.controller.regulator.connector import Connector, Visit
from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.session import Session
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.feeds import Feeds

_HORIZON_S = 86_400
_CHARGE_NOW_PRIORITY = 1000


class SnapshotBuilder:
    def __init__(
        self, registry: ChargerRegistry, control: ControlLoop, feeds: Feeds, accounts: Accounts, clock: Clock
    ) -> None:
        self._registry, self._control, self._feeds, self._accounts, self._clock = (
            registry,
            control,
            feeds,
            accounts,
            clock,
        )

    def snapshot(self) -> Snapshot:
        site, regulator, readings = self._control.site, self._control.regulator, self._control.readings
        now, step_s = self._clock.now(), 60.0 * site.control.step_minutes
        start, steps = now // step_s * step_s, round(_HORIZON_S / step_s)
        cars, unsteered_kw = [], 0.0
        for connector in regulator.occupied:
            outlet, visit = connector.outlet, connector.visit
            session = self._registry.connector(outlet.charger_id, outlet.connector_id).session
            if visit is None or session is None:
                continue
            if not connector.online or connector.released:
                unsteered_kw += regulator.wiring.kilowatts(regulator.ledger.drawn.of(outlet)[3])
            elif visit.mode != "paused" and min(connector.caps_a.values(), default=outlet.max_a) >= outlet.min_a:
                cars.append(self._car(connector, visit, session, now))
        pv_kw, pv_low_kw = self._feeds.pv.forecast(start, step_s, steps)
        if any(pv.is_read for pv in site.pv):
            pv_kw[0] = pv_low_kw[0] = max(0.0, readings.pv_kw or 0.0)
        tariff = self._feeds.tariff
        return Snapshot(
            now=now,
            step_s=step_s,
            cars=sorted(cars, key=lambda car: car.arrived_at),
            grid_limit_kw=regulator.guard.aim_kw(readings),
            price_per_kwh=tariff.import_prices(start, step_s, steps),
            export_price_per_kwh=tariff.export_prices(start, step_s, steps),
            pv_kw=pv_kw,
            pv_low_kw=pv_low_kw,
            building_kw=regulator.guard.building_kw(readings) + unsteered_kw,
            battery_capacity_kwh=readings.battery_capacity_kwh,
            battery_power_kw=readings.battery_max_kw,
            battery_kwh=readings.battery_kwh,
            month_peak_kw=self._accounts.month_peak.peak_kw(now),
        )

    def _car(self, connector: Connector, visit: Visit, session: Session, now: float) -> Car:
        ev = visit.ev
        kw_per_a = self._control.regulator.wiring.kilowatts(len(ev.phases))
        max_a = min([ev.max_a, *connector.caps_a.values()])
        return Car(
            id=visit.id,
            arrived_at=min(now, session.started_at),
            max_kw=kw_per_a * max_a,
            min_kw=kw_per_a * min(max_a, ev.min_a),
            delivered_kwh=session.energy_kwh,
            remaining_kwh=None if session.need_kwh is None else max(0.0, session.need_kwh - session.energy_kwh),
            leaves_at=session.leaves_at,
            full=ev.full,
            driver=session.token,
            connector=f"{session.charger_id}/{session.connector_id}",
            rows=rows_of(connector.outlet.circuits, connector.phases),
            priority=visit.priority + _CHARGE_NOW_PRIORITY * (visit.mode == "now"),
        )
