"""Plan, circuits and measurements in; profiles to write and a battery setpoint out."""

import math
from dataclasses import replace

from classcharge.config import Site
from classcharge.config.wiring import GRID_ROW, NO_LOAD, TOLERANCE_A, Wiring
from classcharge.controller.allocation.allocator import Allocator
from classcharge.controller.allocation.ev_estimate import EvEstimate
from classcharge.controller.policy import Plan
from classcharge.controller.readings import Readings
from classcharge.controller.regulator.connector import Connector, Traits, Visit
from classcharge.controller.regulator.dispatch import Dispatcher, Outcome, Write
from classcharge.controller.regulator.fallback import assign_fallbacks
from classcharge.controller.regulator.guard import Guard
from classcharge.controller.regulator.metering import Draw, observe
from classcharge.controller.safety.ledger import Ledger

_ROUND_EVERY_S = 30.0
"""Turns and short charges end by time alone."""
_UNHURRIED_S = 8.0
"""Capacity that has come free is shared out no more often, since a round visits every car."""
_GUARD_EVERY_S = 10.0
_STALE_DRAW_S = 600.0


class Regulator:
    """Tell it what happens, and call `tick` every second. It does no work while nothing changes."""

    def __init__(self, site: Site, now: float) -> None:
        self.connectors: dict[tuple[str, int], Connector] = {}
        self.occupied: dict[Connector, None] = {}
        """Connectors with a visit, in order of arrival."""
        self.plan = Plan(charge_kw={})
        self._planned: frozenset[str] = frozenset()
        self._readings: Readings | None = None
        self._raises = True
        self.configure(site, now)

    def configure(self, site: Site, now: float) -> None:
        """Takes on a new site description, and keeps what is known of the connectors that remain."""
        self._site = site
        self.wiring = Wiring(site)
        known, self.connectors = self.connectors, {}
        for outlet in self.wiring.outlets:
            key = (outlet.charger_id, outlet.connector_id)
            connector = self.connectors[key] = known.get(key) or Connector(outlet=outlet)
            before, connector.outlet = connector.outlet, outlet
            if key not in known or (before.phases, before.max_a) != (outlet.phases, outlet.max_a):
                if connector.visit is not None:
                    connector.visit.ev = EvEstimate(outlet)
                connector.forget_limits()
        remaining = set(self.connectors.values())
        self.occupied = {connector: None for connector in self.occupied if connector in remaining}
        self.ledger = Ledger(self.wiring, site.safety, self.connectors.values(), now)
        self.guard = Guard(site, self.wiring, self.ledger)
        self._allocator = Allocator(self.wiring, self.ledger, site.sharing)
        self._dispatcher = Dispatcher(self.ledger, site.sharing.deadband_a)
        self._round_at = self._shared_at = self._guard_at = self._handover = -math.inf
        self._fallbacks_stale = True
        self._shared = self.guard.capacity

    def follow(self, plan: Plan, cars: frozenset[str]) -> None:
        """`cars` are the visits that the policy knew to want energy."""
        self.plan, self._planned = plan, cars
        self._round_at = self._guard_at = -math.inf

    def limit_import(self, limits_kw: dict[str, float]) -> None:
        self.guard.import_limits_kw = limits_kw
        self._round_at = self._guard_at = -math.inf
        self._readings = None

    def changed(self, connector: Connector, now: float, *, urgent: bool = True) -> None:
        """Call after setting a field of a connector or of its visit."""
        self.ledger.refresh(connector, now)
        self._dispatcher.unsettled.add(connector)
        self._round_at = -math.inf if urgent else min(self._round_at, self._shared_at + _UNHURRIED_S)

    def link_up(self, connector: Connector, traits: Traits, now: float) -> None:
        """The charger can take profiles. They are all written afresh, in case it has lost them."""
        connector.traits, connector.online, connector.failures, connector.retry_at = traits, True, 0, -math.inf
        connector.confirmed.clear()
        self._fallbacks_stale = True
        self.changed(connector, now)

    def link_down(self, connector: Connector, now: float) -> None:
        connector.online = False
        if not connector.traits.keeps_limit:
            connector.forget_limits()
        self._fallbacks_stale = True
        self.changed(connector, now)

    def forget_limits(self, connector: Connector, now: float) -> None:
        connector.forget_limits()
        self._fallbacks_stale = True
        self.changed(connector, now)

    def release(self, connector: Connector, now: float, *, released: bool = True) -> None:
        """Stops, or resumes, writing to it. Meanwhile the others make room for its hardware maximum."""
        connector.released = released
        self._fallbacks_stale = True
        self.changed(connector, now)

    def has_room_for(self, connector: Connector) -> bool:
        """Whether its circuits hold, now and for ever, with all that is counted for it."""
        outlet, ledger, capacity = connector.outlet, self.ledger, self.guard.capacity
        tests = ((ledger.held, capacity.now_a), (ledger.firm, capacity.firm_a), (ledger.lasting, capacity.firm_a))
        return all(tally.full_row(outlet, 0.0, outlet.phases, limits_a) is None for tally, limits_a in tests)

    def arrive(self, connector: Connector, now: float, *, visit_id: str, transaction_id: str, at: float) -> Visit:
        self.leave(connector, now)
        connector.envelope.end_transaction()
        connector.retry_at = -math.inf
        if connector.unexplained:
            connector.ignores_limits = connector.unexplained = False
        return self.resume(connector, now, visit_id=visit_id, transaction_id=transaction_id, at=at)

    def resume(self, connector: Connector, now: float, *, visit_id: str, transaction_id: str, at: float) -> Visit:
        """Like `arrive`, for a transaction whose grants the envelope already holds."""
        outlet = connector.outlet
        connector.visit = Visit(
            id=visit_id,
            transaction_id=transaction_id,
            arrived_at=at,
            ev=EvEstimate(outlet),
            priority=outlet.priority,
            since=now,
        )
        connector.empty, connector.drawn, connector.granted_at = False, None, -math.inf
        if connector.unlimited and connector.traits.slot == "transaction":
            # Some chargers do not apply a new default to a running transaction.
            connector.envelope.add(connector.unknown("transaction"))
        self.occupied[connector] = None
        self.changed(connector, now)
        return connector.visit

    def suspect_transaction(self, connector: Connector, now: float) -> None:
        """It is in use with no visit. If its limits were unknown too, it may hold a grant that no default lowers.

        That is counted until a meter value has had time to name the transaction.
        """
        pieces, outlet = connector.envelope.pieces, connector.outlet
        if all(each.slot == "default" for each in pieces) and any(each.amperes > outlet.fallback_a for each in pieces):
            end = min(self.ledger.horizon, now + 3 * self._site.ocpp.meter_interval_s)
            connector.envelope.add(replace(connector.unknown("transaction"), grant=False, end=end))
            self.changed(connector, now)

    def leave(self, connector: Connector, now: float) -> None:
        if connector.visit is not None:
            connector.visit, connector.drawn, connector.reason, connector.reason_detail = None, None, "idle", ""
            connector.envelope.end_transaction()
            connector.confirmed.pop("transaction", None)
            connector.resting = False
            del self.occupied[connector]
            self.changed(connector, now, urgent=False)

    def status(self, connector: Connector, now: float, *, empty: bool, drawing: bool, resting: bool) -> None:
        """`resting` means that the car, not the charger, has stopped the current."""
        connector.empty, connector.resting = empty, resting
        if not drawing:
            connector.drawn, connector.drawn_at = (None if empty else NO_LOAD), now
        elif connector.drawn == NO_LOAD:
            connector.drawn = None
        if connector.ignores_limits:
            self.changed(connector, now)
        else:
            self.ledger.refresh_drawn(connector, now)

    def flow(self, connector: Connector, now: float) -> None:
        """Something shows that its car draws, but not how much."""
        if connector.visit is not None:
            was_full = connector.visit.ev.full
            connector.visit.ev.see_flow()
            if connector.drawn == NO_LOAD:
                connector.drawn = None
            if was_full:
                self.changed(connector, now, urgent=False)

    def meter(self, connector: Connector, now: float, draw: Draw) -> None:
        ev = connector.visit.ev if connector.visit else None
        before = ev and (ev.phases, ev.failed_to_start, ev.max_a, ev.full)
        suspect, phases = connector.ignores_limits, connector.phases
        observe(connector, now, draw, learn_phases=self._site.safety.learn_phases)
        after = ev and (ev.phases, ev.failed_to_start, ev.max_a, ev.full)
        self._fallbacks_stale |= suspect != connector.ignores_limits
        if suspect or connector.ignores_limits or before != after:
            self.changed(connector, now, urgent=connector.ignores_limits or not set(connector.phases) <= set(phases))
        else:
            self.ledger.refresh_drawn(connector, now)

    def reply(self, write: Write, outcome: Outcome, now: float) -> None:
        connector = write.connector
        if self.connectors.get((connector.outlet.charger_id, connector.outlet.connector_id)) is connector:
            self._fallbacks_stale |= outcome != "accepted" or connector.failures > 0
            self._dispatcher.reply(write, outcome, now)

    def abandon_writes(self, now: float) -> None:
        """No reply will come to any write that is under way."""
        for connector in self.connectors.values():
            if connector.writing:
                connector.writing = False
                connector.confirmed.clear()
                self.changed(connector, now)

    def tick(self, now: float, readings: Readings, *, raises: bool = True) -> list[Write]:
        """The writes to send now. Turn `raises` off while they could not be recorded durably."""
        ledger = self.ledger
        ledger.advance(now)
        if now >= self._guard_at or readings != self._readings:
            self._update_guard(now, readings)
        if ledger.handover(now) != self._handover or raises != self._raises:
            self._handover, self._raises = ledger.handover(now), raises
            self._dispatcher.unsettled.update(ledger.connectors)
            self._fallbacks_stale = True
        if self._fallbacks_stale:
            self._fallbacks_stale, self._round_at = False, -math.inf
            for connector in assign_fallbacks(ledger, self.guard.capacity.firm_a):
                self.changed(connector, now)
        if now >= self._round_at or ledger.fixed_changed:
            self._share(now)
        elif not ledger.changed and now < self._dispatcher.due_at:
            return []
        writes = self._dispatcher.writes(now, self.occupied, self.guard.capacity, raises=raises)
        ledger.changed = False
        if writes and not self.guard.metered and self.guard.battery_kw is not None:
            self._update_guard(now, readings)
        return writes

    def _update_guard(self, now: float, readings: Readings) -> None:
        assigned_a = self._allocator.assigned_a
        if self._readings is None:
            readings = replace(readings, grid_at=now)  # A new limit makes an old reading news.
        self.guard.update(now, readings, self.plan, assigned_a)
        self._readings, self._guard_at = readings, now + _GUARD_EVERY_S
        capacity, shared = self.guard.capacity, self._shared
        self._fallbacks_stale |= capacity.firm_a[GRID_ROW] != shared.firm_a[GRID_ROW]
        for limit_a, before_a, used_a in zip(capacity.now_a, shared.now_a, assigned_a, strict=True):
            if limit_a < before_a and used_a > limit_a + TOLERANCE_A:
                self._round_at = -math.inf
            elif limit_a > before_a + 3 and self._allocator.scarce:
                self._round_at = min(self._round_at, self._shared_at + _UNHURRIED_S)

    def _share(self, now: float) -> None:
        for connector in self.occupied:
            if connector.resting and connector.visit is not None:
                connector.visit.ev.see_rest(now, connector.steady_offer_a(now))
            elif connector.drawn is None or (connector.drawn != NO_LOAD and now - connector.drawn_at > _STALE_DRAW_S):
                connector.drawn = None
                self.ledger.refresh_drawn(connector, now)
        self._shared = self.guard.capacity
        self._allocator.assign(now, self.occupied, self._shared, self.plan, self._planned)
        self._shared_at, self._round_at, self.ledger.fixed_changed = now, now + _ROUND_EVERY_S, False
