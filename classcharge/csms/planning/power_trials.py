"""Finds out how fast a car charges before a plan makes it wait.

A car that has only had the minimum current may take 3.7 kW or 22 kW. Its finish time and the latest start that meets
its departure both rest on that, so it is offered its full power once, for as long as it takes to measure it.
"""

from dataclasses import replace

from classcharge.controller.policy import Car, Plan, Snapshot
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.planning.inputs import SnapshotBuilder
from classcharge.csms.planning.live_plan import has_drawn

_SAMPLES = 2
"""The meter values that it takes to tell a car's phases."""
_START_S = 60.0
_LONGEST_S = 600.0


class PowerTrials:
    def __init__(self, control: ControlLoop, snapshots: SnapshotBuilder) -> None:
        self._control, self._snapshots = control, snapshots
        self._ends_at: dict[str, float] = {}
        """By car, also for trials that are over."""
        self._running: list[Car] = []

    @property
    def running(self) -> bool:
        return bool(self._running)

    def add_to(self, plan: Plan, snapshot: Snapshot, room_kw: float) -> Plan:
        """Uses only what the plan leaves of the room."""
        self._ends_at = {car.id: self._ends_at[car.id] for car in snapshot.cars if car.id in self._ends_at}
        self._running = []
        charge_kw = dict(plan.charge_kw)
        room_kw -= sum(charge_kw.values())
        lasts_s = min(_START_S + _SAMPLES * self._control.site.ocpp.meter_interval_s, _LONGEST_S)
        for car in snapshot.cars:
            if not (car.id in plan.expected_finish or car.guaranteed_kwh) or self._is_measured(car, car.max_kw):
                continue
            more_kw = max(car.max_kw - charge_kw.get(car.id, 0.0), 0.0)
            if more_kw and (car.leaves_at is None or more_kw > room_kw):
                continue
            if snapshot.now < self._ends_at.setdefault(car.id, snapshot.now + lasts_s):
                charge_kw[car.id], room_kw = car.max_kw, room_kw - more_kw
                self._running.append(car)
        added_kw = sum(charge_kw.values()) - sum(plan.charge_kw.values())
        standby = [car for car in plan.standby if car not in charge_kw]
        spare_kw = max(plan.spare_kw - added_kw, 0.0)
        return replace(plan, charge_kw=charge_kw, standby=standby, spare_kw=spare_kw) if added_kw else plan

    def one_has_ended(self, now: float) -> bool:
        """Whether a car has shown its power, or has had its time, since the last plan."""
        for car in self._running:
            control = self._control.regulator.connector(car.connector or "", now)
            if control is None or now >= self._ends_at[car.id] or self._is_measured(car, control.max_kw):
                return True
        return False

    def _is_measured(self, car: Car, max_kw: float) -> bool:
        session = self._snapshots.session_of(car)
        return session is not None and has_drawn(session, max_kw)
