"""Plan, circuits and measurements in; charging profiles and a battery setpoint out."""

import math
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Literal

from classcharge.config import Site
from classcharge.config.wiring import GRID_ROW, TOLERANCE_A, Wiring
from classcharge.controller.allocation.allocator import Allocator
from classcharge.controller.allocation.connected_ev import ConnectedEv, Mode
from classcharge.controller.allocation.ev_estimate import EvEstimate
from classcharge.controller.loads import NO_LOAD, load_of
from classcharge.controller.policy import Car, Plan
from classcharge.controller.readings import Draw, Readings
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.regulator.dispatch import Dispatcher
from classcharge.controller.regulator.estimates import LoadEstimates
from classcharge.controller.regulator.fallback import assign_fallbacks
from classcharge.controller.regulator.guard import Guard
from classcharge.controller.regulator.metering import check_watts, observe
from classcharge.controller.regulator.meters import Meters
from classcharge.controller.regulator.records import ConnectorRecord, recall, record_of, unlisted_outlet
from classcharge.controller.regulator.schedules import shows_foreign
from classcharge.controller.regulator.status import CircuitStatus, ConnectorStatus, RegulatorStatus
from classcharge.controller.safety.carry_over import after_step
from classcharge.controller.safety.envelope import Envelope, Traits, peak
from classcharge.controller.safety.gate import Gate, Reply
from classcharge.controller.safety.profile import ApprovedProfile

_ROUND_EVERY_S = 30.0
_UNHURRIED_S = 8.0
"""Capacity that has come free is shared out no more often, since a round visits every car."""
_GUARD_EVERY_S = 10.0
_STALE_DRAW_S = 600.0


class Regulator:
    """The control core of a live site: the guard, the allocator and the dispatcher in front of the gate.

    It takes commands by connector name, and publishes frozen copies of its state. Every profile from `tick` has passed
    the gate. Its caller reports what happens, calls `tick` every second, stores a connector's `record` before sending
    it anything but a reduction, and hands each outcome to `reply`. It does no work while nothing changes.
    """

    def __init__(self, site: Site, now: float) -> None:
        self._connectors: dict[str, Connector] = {}
        """With those that the site no longer lists, for as long as they may draw."""
        self._occupied: dict[Connector, ConnectedEv] = {}
        """In order of arrival."""
        self._unrecorded: set[str] = set()
        self._plan, self._planned = Plan(charge_kw={}), frozenset[str]()
        self._readings, self._import_limits_kw = Readings(), dict[str, float]()
        self._raises, self._handover = True, -math.inf
        self._meters = Meters(site.ocpp.meter_interval_s)
        self._build(site, {}, now)

    # The site

    def configure(self, site: Site, now: float) -> None:
        """Takes on a changed site. That changes no charger, so all that may be in force goes on counting."""
        self._build(site, self._gate.envelopes, now)

    def restore(
        self, records: Mapping[str, ConnectorRecord], now: float, *, doubted: Collection[str] = (), step_s: float = 0.0
    ) -> None:
        """Takes over from whoever ran the site before. Running transactions must have been started.

        The `doubted` records may be out of date, and the clock has been set forward by `step_s` since all were made.
        """
        known = dict(self._gate.envelopes)
        for name, record in records.items():
            running = known[name].transaction_id if name in known else None
            if name not in self._connectors:
                self._connectors[name] = Connector(outlet=unlisted_outlet(name, record, self._wiring))
            envelope = recall(self._connectors[name], running, record, doubted=name in doubted)
            known[name] = after_step(envelope, step_s) if step_s else envelope
        self._build(self._site, known, now)

    def clock_stepped(self, by_s: float, now: float) -> None:
        """The host's clock has been set forward by this much. Call it before anything else is told the new time."""
        self._meters.shift_times(by_s)
        for connector in self._connectors.values():
            connector.shift_times(by_s)
            connector.confirmed.clear()
        self._build(self._site, {name: after_step(each, by_s) for name, each in self._gate.envelopes.items()}, now)

    def follow(self, plan: Plan, cars: frozenset[str]) -> None:
        """`cars` are those that the policy knew to want energy."""
        self._plan, self._planned = plan, cars
        for ev in self._occupied.values():
            ev.kw_at_plan = self._wiring.kilowatts(self._loads.drawn.of(ev.outlet)[3])
        self._round_at = self._guard_at = -math.inf

    def limit_import(self, limits_kw: Mapping[str, float]) -> None:
        """All temporary limits on the site's import, by source."""
        if limits_kw != self._import_limits_kw:
            self._import_limits_kw = dict(limits_kw)
            self._guard.limit_import(min(limits_kw.values(), default=math.inf))
            self._round_at = self._guard_at = -math.inf

    # Chargers

    @property
    def names(self) -> Collection[str]:
        """The connectors that the site lists, or still keeps current free for."""
        return self._connectors.keys()

    def see_connection(self, name: str, now: float) -> None:
        self._gate.see_connection(name, now)
        self._control_changed(self._connectors[name], now)

    def link_up(self, name: str, traits: Traits, now: float) -> None:
        """The charger can take profiles. They are all written afresh, in case it has lost them."""
        connector = self._connectors[name]
        self._gate.see_connection(name, now)
        self._gate.set_traits(name, traits, now)
        connector.online, connector.retry_at = True, -math.inf
        self._control_changed(connector, now, rewrite=True)

    def link_down(self, name: str, now: float) -> None:
        connector, loses_limits = self._connectors[name], not self._gate[name].traits.keeps_limit
        if connector.online:
            connector.online = False
            if loses_limits:
                self._gate.forget_limits(name, now)
            self._control_changed(connector, now, rewrite=loses_limits)

    def switch_off(self, name: str, now: float) -> None:
        """An operator says that it has no power. Nothing is kept free for it until it connects again."""
        connector = self._connectors[name]
        self.vacate(name, now)
        self._gate.switch_off(name, now)
        connector.fallback_a, connector.failures, connector.drawn = 0.0, 0, None
        connector.ignores_limits = connector.unexplained = False
        self._control_changed(connector, now, rewrite=True)

    def set_foreign(self, name: str, foreign: bool, now: float) -> None:
        """Whether it may hold profiles that others wrote. While it may, it counts at its hardware maximum."""
        self._gate.set_foreign(name, foreign, now)
        self._control_changed(self._connectors[name], now)

    def fits_unlimited(self, name: str, now: float) -> bool:
        return self._gate.fits_unlimited(name, now)

    def see_cleared(self, name: str, now: float) -> None:
        """Its profiles may have been cleared, ours among them."""
        self._gate.forget_limits(name, now)
        self._connectors[name].retry_at = -math.inf
        self._control_changed(self._connectors[name], now, rewrite=True)

    def shows_foreign(self, name: str, schedule: Sequence[tuple[float, float]], now: float) -> bool | None:
        """What its composite schedule says of profiles that others wrote. None if it says nothing."""
        return shows_foreign(self._gate[name], schedule, now)

    def set_clock_offset(self, name: str, offset_s: float, now: float) -> None:
        was_timed, moved_s = self._gate.is_timed(name), abs(offset_s - self._gate[name].clock_offset_s)
        self._gate.set_clock_offset(name, offset_s, now)
        if moved_s > self._site.safety.clock_skew_s and (was_timed or self._gate.is_timed(name)):
            self._control_changed(self._connectors[name], now, rewrite=True)

    def set_cap(self, name: str, source: str, cap_a: float | None, now: float) -> None:
        """A ceiling that someone else has set. None lifts it."""
        connector = self._connectors[name]
        if connector.caps_a.get(source) != cap_a:
            others = {key: amperes for key, amperes in connector.caps_a.items() if key != source}
            connector.caps_a = others if cap_a is None else others | {source: cap_a}
            self._changed(connector, now)

    def release(self, name: str, now: float, *, released: bool = True) -> None:
        """Stops, or resumes, writing to it. Meanwhile the others make room for its hardware maximum."""
        self._gate.set_released(name, released, now)
        self._control_changed(self._connectors[name], now)

    def approve_clearing(self, name: str, now: float) -> bool:
        """Whether a released connector's profiles may now be cleared. If so, they count as cleared."""
        if approved := self._gate.submit_clearing(name, now):
            self._control_changed(self._connectors[name], now, rewrite=True)
        return approved

    def shut_off(self, name: str) -> ApprovedProfile:
        """The profile for a connector that the site has never counted."""
        return self._gate.shut_off(name)

    # Transactions

    def start_transaction(
        self, name: str, now: float, *, car_id: str, transaction_id: str, at: float, inherited: bool = False
    ) -> None:
        """An inherited transaction began unseen, and may have a profile of which nothing is known."""
        connector = self._occupy(name, now, car_id, at)
        if connector.unexplained:
            connector.ignores_limits = connector.unexplained = False
        self._gate.start_transaction(name, transaction_id, now, inherited=inherited)
        self._changed(connector, now)

    def offer_start(self, name: str, now: float, *, wanted: bool) -> None:
        """While wanted, a car without a transaction gets the minimum current, which its charger needs to start one."""
        connector = self._connectors[name]
        if wanted and connector.ev is None and self._gate[name].traits.slot == "default":
            self._occupied[self._occupy(name, now, "", now)].awaits = "current"
            self._changed(connector, now)
        elif not wanted and connector.ev is not None and connector.ev.awaits == "current":
            self.vacate(name, now)

    def vacate(self, name: str, now: float) -> None:
        """Its session seems to be over. Its grant counts until `end_transaction`, or until it has been taken back."""
        connector = self._connectors[name]
        if self._occupied.pop(connector, None):
            connector.ev, connector.resting, connector.vacated_at = None, False, now
            connector.drawn = connector.drawn if connector.ignores_limits else None
            connector.confirmed.pop("transaction", None)
            if connector.spreads_watts == "suspected":
                connector.spreads_watts = "no"
            self._unrecorded.add(name)
            self._changed(connector, now, urgent=False)

    def end_transaction(self, name: str, transaction_id: str, now: float) -> None:
        """The charger has reported the stop of this transaction."""
        self._gate.end_transaction(name, transaction_id, now)
        self._unrecorded.add(name)
        self._changed(self._connectors[name], now, urgent=False)

    def see_stop_on_zero(self, name: str) -> None:
        """It has ended a transaction because of a pause."""
        self._connectors[name].stops_on_zero = True
        self._unrecorded.add(name)

    def steer(
        self,
        name: str,
        now: float,
        *,
        mode: Mode,
        priority: int | None,
        leaves_at: float | None = None,
        awaits: Literal["nothing", "token"] = "nothing",
    ) -> None:
        """For the running transaction. A priority of None is the charger's own."""
        connector = self._connectors[name]
        if (ev := connector.ev) is None:
            return
        if ev.awaits == "token" != awaits:
            ev.estimate.forget_rest()
            ev.started, ev.since = False, now
        ev.mode, ev.priority = mode, connector.outlet.priority if priority is None else priority
        ev.leaves_at, ev.awaits = leaves_at, awaits
        self._changed(connector, now)

    def declare_currents(self, name: str, min_a: float | None, max_a: float | None, now: float) -> None:
        """What the car has said of itself."""
        connector = self._connectors[name]
        if connector.ev is not None:
            connector.ev.estimate.declare(min_a, max_a)
            self._changed(connector, now)

    # What chargers report

    def see_status(self, name: str, now: float, *, empty: bool, drawing: bool, resting: bool) -> None:
        """`resting` means that the car, not the charger, has stopped the current."""
        connector = self._connectors[name]
        connector.resting = resting
        self._gate.set_empty(name, empty, now)
        if resting and connector.ev is not None:
            connector.ev.estimate.see_rest(now, connector.steady_offer_a(now))
        if not drawing and not (connector.ignores_limits and empty and not self._gate[name].vacant):
            connector.drawn, connector.drawn_at = (None if empty else NO_LOAD), now
        elif connector.drawn == NO_LOAD:
            connector.drawn = None
        if connector.ignores_limits:
            self._changed(connector, now)
        else:
            self._loads.refresh_drawn(connector, now)

    def see_flow(self, name: str, now: float) -> None:
        """Something shows that its car draws, but not how much."""
        connector = self._connectors[name]
        if connector.ev is not None:
            was_full = connector.ev.estimate.full
            connector.ev.estimate.see_flow()
            if connector.drawn == NO_LOAD:
                connector.drawn = None
            if was_full:
                self._changed(connector, now, urgent=False)

    def see_draw(self, name: str, now: float, draw: Draw) -> float:
        """Takes a meter value, and returns the power that it comes to, in kW."""
        connector, phases = self._connectors[name], self._gate[name].grant_phases
        estimate, suspect = connector.ev.estimate if connector.ev else None, connector.ignores_limits
        before, spreads_watts = estimate and estimate.summary, connector.spreads_watts
        drawn = observe(connector, self._gate, now, draw)
        if spreads_watts != connector.spreads_watts:
            self._unrecorded.add(name)
        if suspect != connector.ignores_limits:
            self._control_changed(connector, now)
        elif suspect or before != (estimate and estimate.summary) or phases != self._gate[name].grant_phases:
            self._changed(connector, now, urgent=suspect or not set(self._gate[name].grant_phases) <= set(phases))
        else:
            self._loads.refresh_drawn(connector, now)
        return self._wiring.kilowatts(drawn[3])

    def suspect_draw(self, name: str, now: float) -> None:
        """It says that it charges under a limit of 0 A, and sends no meter values. It then counts at its maximum."""
        connector = self._connectors[name]
        connector.ignores_limits, connector.unexplained, connector.drawn = True, True, None
        self._changed(connector, now)

    # Profiles

    def tick(self, now: float, readings: Readings, *, raises: bool = True) -> list[ApprovedProfile]:
        """The profiles to send now. Turn `raises` off while records could not be stored durably."""
        gate, dispatcher = self._gate, self._dispatcher
        gate.advance(now)
        self._catch_up(now)
        if now >= self._guard_at or readings != self._readings:
            self._update_guard(now, readings)
        if gate.handover(now) != self._handover or raises != self._raises:
            self._handover, self._raises, self._fallbacks_stale = gate.handover(now), raises, True
            dispatcher.unsettled.update(self._connectors.values())
        if self._fallbacks_stale:
            self._fallbacks_stale, self._round_at = False, -math.inf
            self._assign_fallbacks(now)
        if now >= self._round_at:
            if self._site.premises.partial_fallback:
                self._assign_fallbacks(now)
            self._allocate(now)
        elif now < dispatcher.due_at:
            return []
        profiles = dispatcher.profiles(now, self._occupied, self._guard.capacity, raises=raises)
        self._catch_up(now, wake=False)
        if profiles and not self._guard.metered and self._guard.battery_kw is not None:
            self._update_guard(now, readings)
        return profiles

    def reply(self, profile: ApprovedProfile, reply: Reply, now: float, detail: str = "") -> None:
        """`detail` is what the charger said, if it did not accept."""
        connector = self._connectors.get(profile.connector)
        if connector and self._gate[profile.connector].awaits(profile.limit):
            self._fallbacks_stale |= reply != "accepted" or connector.failures > 0
            self._dispatcher.reply(connector, profile, reply, now)
            connector.refusal = "" if reply == "accepted" else detail or connector.refusal
            self._unrecorded.add(profile.connector)
            self._catch_up(now)

    def abandon_profiles(self, now: float) -> None:
        """No reply will come to any profile that is under way."""
        for name, connector in self._connectors.items():
            if connector.writing:
                connector.writing = False
                self._gate.abandon(name, now)
                self._control_changed(connector, now, rewrite=True)

    # What it publishes

    @property
    def status(self) -> RegulatorStatus:
        guard, readings, kilowatts = self._guard, self._readings, self._wiring.kilowatts
        return RegulatorStatus(
            readings=readings,
            plan=self._plan,
            metered=guard.metered,
            limit_kw=guard.limit_kw,
            import_limits_kw=MappingProxyType(self._import_limits_kw),
            aim_kw=guard.aim_kw(readings),
            building_kw=guard.building_kw(readings),
            cars_kw=max(0.0, kilowatts(self._loads.drawn.sums[GRID_ROW])),
            cars_room_kw=kilowatts(guard.capacity.now_a[GRID_ROW]),
            battery_kw=guard.battery_kw,
            occupied=bool(self._occupied),
            phase_limit_a=guard.phase_limit_a,
            meter_faults=self._meters.faults,
        )

    @property
    def renewal_s(self) -> float:
        """How often a profile that expires is written again."""
        return self._gate.period_s

    def connector(self, name: str, now: float) -> ConnectorStatus | None:
        """None for one that the site does not list."""
        if (connector := self._connectors.get(name)) is None or not self._gate[name].listed:
            return None
        envelope, ev = self._gate[name], connector.ev
        return ConnectorStatus(
            released=envelope.released,
            limit_a=connector.limit_a(now),
            assigned_a=ev.assigned_a if ev else 0.0,
            reason=ev.reason if ev else "idle",
            reason_detail=ev.reason_detail if ev else "",
            caps_a=MappingProxyType(connector.caps_a),
            full=ev is not None and ev.estimate.full,
            resting=connector.resting,
            asleep_since=connector.drew_at if ev and ev.estimate.asleep else None,
            ignores_limits=connector.ignores_limits and not envelope.vacant,
            failures=connector.failures,
            refusal=connector.refusal,
            foreign=envelope.foreign,
            switched_off=envelope.switched_off,
            paused_at=connector.paused_at,
            steady_a=connector.steady_offer_a(now),
            settled="default" in connector.confirmed and envelope.pending is None and not connector.failures,
            written_at=connector.written_at,
            clock_offset_s=envelope.clock_offset_s,
        )

    def is_lowered(self, name: str) -> bool:
        """Whether it has acknowledged 0 A in place of every limit, or is out of reach."""
        standing = (limit.amperes for limit in self._gate[name].limits if not limit.replaced)
        return not (self._connectors[name].online and any(standing))

    def reservations(self) -> dict[str, float]:
        """The amperes that are kept free for connectors by what the site file said before an edit."""
        envelopes = (each for each in self._gate.envelopes.values() if each.edited or not each.listed)
        return {each.outlet.name: max(peak(each.limits, each.floor)[:3]) for each in envelopes}

    def circuits(self) -> dict[str | None, CircuitStatus]:
        """By id. None stands for the chargers that name no circuit."""
        held_a, drawn_a, fixed_a = self._gate.held_a, self._loads.drawn.sums, self._loads.fixed.sums
        now_a, firm_a = self._guard.capacity
        return {
            name: CircuitStatus(
                drawn_a=tuple(drawn_a[row : row + 3]),
                held_a=held_a[row : row + 3],
                capacity_a=min(now_a[row : row + 3]),
                excess_a=max(0.0, *(fixed_a[each] - firm_a[each] for each in range(row, row + 3))),
            )
            for name, row in ((None, 1), *self._wiring.first_row.items())
        }

    def cars(self, now: float) -> tuple[list[Car], float]:
        """The cars that a plan can steer, and the power in kW of those that it cannot reach."""
        cars, unsteered_a = [], 0.0
        for connector, ev in self._occupied.items():
            envelope = self._gate[connector.outlet.name]
            if not connector.online or envelope.released:
                unsteered_a += self._loads.drawn.of(connector.outlet)[3]
            elif ev.mode != "paused" and ev.awaits == "nothing" and connector.cap_a >= connector.outlet.min_a:
                cars.append(ev.as_car(self._wiring, now, envelope.grant_phases, connector.cap_a))
        return cars, self._wiring.kilowatts(unsteered_a)

    def record(self, name: str) -> ConnectorRecord | None:
        """What `restore` needs. None for a connector that no longer counts."""
        return record_of(self._connectors[name], self._gate[name]) if name in self._connectors else None

    def take_unrecorded(self) -> set[str]:
        """The connectors whose records have changed since the last call."""
        unrecorded, self._unrecorded = self._unrecorded, set()
        return unrecorded

    def _build(self, site: Site, known: Mapping[str, Envelope], now: float) -> None:
        meters = (meter.resolved() for meter in site.meter if meter.is_read and meter.circuit is None)
        self._site, self._wiring = site, Wiring(site, grid_phases=any(all(meter.currents) for meter in meters))
        self._gate = Gate(self._wiring, site.safety, now, known)
        before, self._connectors = self._connectors, {}
        for name, envelope in self._gate.envelopes.items():
            outlet = envelope.outlet
            connector = self._connectors[name] = before.get(name) or Connector(outlet=outlet)
            rewired, connector.outlet = connector.outlet.rating != outlet.rating, outlet
            if rewired or envelope.edited:
                connector.confirmed.clear()
            if not envelope.listed:
                connector.ev, connector.fallback_a = None, 0.0
                connector.confirmed.pop("transaction", None)
            elif ev := connector.ev:
                ev.outlet, ev.estimate = outlet, EvEstimate(outlet) if rewired else ev.estimate
        self._unrecorded.update(before, self._connectors)
        self._occupied = {it: ev for it, ev in self._occupied.items() if it.ev and it.outlet.name in self._connectors}
        self._loads = LoadEstimates(self._wiring, self._gate, site.ocpp.meter_interval_s)
        self._meters.forget_budgets()
        self._guard = Guard(site, self._wiring, self._gate, self._loads, self._meters)
        self._guard.limit_import(min(self._import_limits_kw.values(), default=math.inf))
        self._allocator = Allocator(self._wiring, site.sharing)
        self._dispatcher = Dispatcher(self._gate, site.sharing.deadband_a)
        self._round_at = self._allocated_at = self._guard_at = self._handover = -math.inf
        self._allocated, self._fallbacks_stale = self._guard.capacity, True
        for connector in self._connectors.values():
            self._changed(connector, now)

    def _occupy(self, name: str, now: float, car_id: str, at: float) -> Connector:
        self.vacate(name, now)
        connector = self._connectors[name]
        outlet = connector.outlet
        ev = ConnectedEv(id=car_id, outlet=outlet, arrived_at=at, priority=outlet.priority, since=now)
        connector.ev = self._occupied[connector] = ev
        connector.drawn, connector.raised_from_a, connector.blocked_since = None, 0.0, math.inf
        connector.retry_at = connector.granted_at = connector.drew_at = connector.paused_at = -math.inf
        self._unrecorded.add(name)
        return connector

    def _assign_fallbacks(self, now: float) -> None:
        firm_a, cars_first = self._guard.capacity.firm_a, self._site.premises.partial_fallback
        for each in assign_fallbacks(
            self._connectors.values(), self._wiring, self._gate, firm_a, cars_first=cars_first
        ):
            self._changed(each, now)

    def _control_changed(self, connector: Connector, now: float, *, rewrite: bool = False) -> None:
        """How far it can be controlled has changed. With `rewrite`, it is sent its profiles again."""
        if rewrite:
            connector.confirmed.clear()
        self._fallbacks_stale = True
        self._unrecorded.add(connector.outlet.name)
        self._changed(connector, now)

    def _changed(self, connector: Connector, now: float, *, urgent: bool = True) -> None:
        outlet, excess = connector.outlet, NO_LOAD
        if connector.ignores_limits and not self._gate[outlet.name].vacant:
            excess = connector.drawn or load_of(outlet.max_a, outlet.phases)
        self._gate.set_excess(outlet.name, excess, now)
        self._dispatcher.unsettled.add(connector)
        urgent |= self._loads.refresh(connector, now)
        self._round_at = -math.inf if urgent else min(self._round_at, self._allocated_at + _UNHURRIED_S)

    def _catch_up(self, now: float, *, wake: bool = True) -> None:
        """Follows what has changed in the gate. With `wake`, the dispatcher looks for raises that now fit."""
        for name in self._gate.take_changed():
            if self._loads.refresh(self._connectors[name], now):
                self._round_at = -math.inf
            if wake:
                self._dispatcher.due_at = now
            if self._gate.drop_if_idle(name):
                self._dispatcher.unsettled.discard(self._connectors.pop(name))
                self._loads.unmeasured.discard(name)
                self._unrecorded.add(name)
                self._fallbacks_stale = True

    def _update_guard(self, now: float, readings: Readings) -> None:
        assigned_a = self._allocator.assigned_a
        self._guard.update(now, readings, self._plan, assigned_a)
        self._readings, self._guard_at = readings, now + _GUARD_EVERY_S
        capacity, allocated = self._guard.capacity, self._allocated
        self._gate.set_capacity(capacity)
        self._fallbacks_stale |= capacity.firm_a[GRID_ROW] != allocated.firm_a[GRID_ROW]
        for limit_a, before_a, used_a in zip(capacity.now_a, allocated.now_a, assigned_a, strict=True):
            if limit_a < before_a and used_a > limit_a + TOLERANCE_A:
                self._round_at = -math.inf
            elif limit_a > before_a + 3 and self._allocator.scarce:
                self._round_at = min(self._round_at, self._allocated_at + _UNHURRIED_S)

    def _allocate(self, now: float) -> None:
        loads = self._loads
        for connector, ev in self._occupied.items():
            if connector.resting:
                ev.estimate.see_rest(now, connector.steady_offer_a(now))
            if connector.drawn == NO_LOAD:
                if check_watts(connector, self._gate, now, 0.0):
                    self._changed(connector, now)
            elif connector.drawn is None or now - connector.drawn_at > _STALE_DRAW_S:
                connector.drawn = None
                loads.refresh_drawn(connector, now)
            elif not loads.is_fresh(connector, now):
                loads.refresh_drawn(connector, now)
        self._allocated = capacity = self._guard.capacity
        candidates = [loads.candidate(each, ev, now) for each, ev in self._occupied.items() if each.online]
        self._allocator.assign(now, candidates, self._plan, self._planned, capacity, loads.free(capacity))
        self._allocated_at = now
        self._round_at = min(now + _ROUND_EVERY_S, max(now + _UNHURRIED_S, self._allocator.due_at))
