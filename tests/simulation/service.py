"""What must hold while the site runs: rules 3, 4 and 6, and an alarm for each assumption that is broken."""

import math

from tests.simulation.story import SOUND

EVERY_S = 5
_GUARD_S = 60
_CALM_S = 200
_NO_WAIT_S = 330
"""Longer than it takes for `charger_offline` to be raised."""
_ALARM_S = 240
_REGISTER_S = 180
"""A register must move in three samples before its power is gone by."""
_BY_REGISTER = ("energy-only", "zero-power")
_EXPLANATIONS = {
    *("never_connected", "charger_offline", "reservation_held", "foreign_profiles", "refuses_limits"),
    *("ignores_limits", "meter_implausible", "clock_stepped", "circuit_at_risk", "device_stale"),
}
"""The alarms that say why current is kept free although no profile holds it."""


class Service:
    def __init__(self, run):
        self._run = run
        self._since, self._rooms, self._cars = {}, {}, {}
        self._fallback_checked_at = -math.inf
        self._idle_at = {}

    @property
    def doubts(self):
        return bool(self._since)

    def check(self):
        run = self._run
        for connector in run.world.connectors:
            if self._cars.get(connector) is not connector.plugged:
                self._cars[connector], name = connector.plugged, f"{connector.station.id}/{connector.id}"
                self._since.pop((name, "waits"), None)
                self._since.pop((name, "disobeys"), None)
            if connector.plugged:
                self._check_car(connector, run.calm_s(connector.station.id))
        calm_s = min(map(run.calm_s, run.world.chargers))
        sound = all(box.personality in ("standard", *SOUND) for box in run.world.boxes.values())
        if sound and calm_s > _CALM_S and run.now - self._fallback_checked_at > 60:
            self._fallback_checked_at = run.now
            self._check_fallback()
        has_room = self._meters_leave_room()
        is_well = sound and calm_s > 0 and not run.host.standing & _EXPLANATIONS
        for connector in run.world.connectors:
            self._check_share(connector, is_well and has_room)
        run.promises.check(is_well and run.circuits.disturbed_at < run.now - 2 * EVERY_S)
        if run.world.meters:
            self._check_import()

    def _lasted_s(self, name, holds):
        if not holds:
            self._since.pop(name, None)
        return self._run.now - self._since.setdefault(name, self._run.now) if holds else -1

    def _check_car(self, connector, calm_s):
        run, station = self._run, connector.station
        name, personality = f"{station.id}/{connector.id}", run.world.boxes[station.id].personality
        limit_a = connector.limit_a if connector.session else math.inf
        disobeys = (
            connector.current_a > 1.1 * limit_a + 2
            and run.reachable(station.id)
            and run.now > run.started_at + _GUARD_S
        )
        if self._lasted_s((name, "disobeys"), disobeys) > _ALARM_S:
            run.broken.add("a charger does not keep to its limit")
            if not run.host.standing & {"ignores_limits", "refuses_limits"} and personality != "no-meter-values":
                run.miss_alarm(f"{name} draws {connector.current_a:g} A of {limit_a:g}")
        wants = connector.wanted_kw > 0 and not run.is_held_back(connector) and personality in ("standard", *SOUND)
        if wants and calm_s > _CALM_S and not run.host.standing & _EXPLANATIONS:
            for profile in station.smart_charging.matching(connector_id=connector.id, purpose="TxProfile"):
                over_s = station.time.now() - (profile.start or 0) - profile.duration_s
                if profile.periods[0].limit and EVERY_S < over_s < 3 * EVERY_S and run.circuits.room_a(connector) >= 8:
                    run.fail("rule 6", f"the grant of {name} has lapsed while its charger was reachable")
        starves = wants and calm_s > 0 and not connector.offered_a and not run.host.standing & _EXPLANATIONS
        starves = starves and not (run.lost and "car_waiting" in run.host.standing and personality == "sparse-events")
        unexplained = starves and run.policy == "fifs" and self._has_room(connector)
        if self._lasted_s((name, "waits"), unexplained) > _NO_WAIT_S:
            reason = run.host.live.charger_views.connector(run.host.live.registry.connector(station.id, connector.id))
            run.fail("rule 6", f"{name} has waited {_NO_WAIT_S} s with room on its circuits: {reason.reason.text}")

    def _check_share(self, connector, all_is_well):
        """A share that the allocator has found room for comes into force."""
        run, name = self._run, f"{connector.station.id}/{connector.id}"
        control = all_is_well and connector.session and run.host.live.control.regulator.connector(name, run.now)
        short = control and connector.limit_a + run.site.sharing.deadband_a <= control.assigned_a
        in_reach = short and control.assigned_a <= connector.station.wiring.max_current_a
        if self._lasted_s((name, "share"), in_reach) > _CALM_S:
            run.fail("rule 6", f"{name} has had {connector.limit_a:g} A of its {control.assigned_a:g} for {_CALM_S} s")

    def _meters_leave_room(self):
        meters, limit_a = self._run.world.meters, self._run.phase_limit_a
        return meters is None or (not meters.lying and max(meters.grid_a()) + 9 <= limit_a)

    def _has_room(self, connector):
        """Worked out anew after each write, and at least twice a minute."""
        if not self._meters_leave_room():
            return False
        state = self._run.circuits.writes, self._run.now // 30
        if self._rooms.get(connector, (None,))[0] != state:
            self._rooms[connector] = state, self._run.circuits.room_a(connector) >= 8
        return self._rooms[connector][1]

    def _check_fallback(self):
        run = self._run
        if run.host.standing & _EXPLANATIONS or run.now < run.limited_until + _CALM_S:
            return
        later = run.now + run.site.safety.handover_s + 60
        for settings in run.site.enabled_chargers:
            station, wanted_a = run.world.chargers[settings.id], run.site.fallback_a(settings)
            for connector in station.connectors[: settings.connectors]:
                store = station.smart_charging
                carries_grant = connector.plugged and not any(each.duration_s < math.inf for each in store.profiles)
                short = store._limit(store.profiles, connector, later).current_a < min(
                    wanted_a, station.wiring.max_current_a
                )
                partial = run.site.premises.partial_fallback and run.circuits.room_a(connector) < wanted_a
                name = f"{station.id}/{connector.id}"
                if self._lasted_s((name, "fallback"), short and not (carries_grant or partial)) > 100:
                    run.fail("rule 4", f"{name} would not have its fallback current of {wanted_a:g} A after an outage")

    def _is_measured(self, connector):
        run = self._run
        drawing_s = run.now - self._idle_at.get(connector, run.began_at)
        return run.world.boxes[connector.station.id].personality not in _BY_REGISTER or drawing_s > _REGISTER_S

    def _check_import(self):
        """An excess is the site's fault while it could lower a car, whatever the other chargers do."""
        run, grid, meters = self._run, self._run.world.grid, self._run.world.meters
        limit_kw, lie = run.site.premises.grid_limit_kw, meters.lying
        in_hand = [each for each in run.world.connectors if each.current_a and self._can_be_lowered(each.station.id)]
        over = bool(in_hand) and grid.import_kw > limit_kw + 0.1
        over = over and grid.building_kw <= run.site.premises.building_reserve_kw
        misled = lie in ("sign", "frozen", "scale")
        if self._lasted_s("import", over and not misled) > _GUARD_S + run.lease_s * bool(lie):
            run.fail("rule 3", f"the site has imported {grid.import_kw:.1f} kW of {limit_kw:g} for too long")
        self._idle_at |= {each: run.now for each in run.world.connectors if not each.current_a}
        measured = [each for each in in_hand if self._is_measured(each)]
        known_kw = sum(each.power_kw for each in measured) - grid.pv_kw - grid.battery_kw
        error_kw = 2 + 0.2 * (grid.cars_kw + grid.pv_kw + abs(grid.battery_kw))
        impossible = misled and bool(measured) and meters.told_kw < known_kw - error_kw
        told = f"the meter says {meters.told_kw:.1f} kW, and {grid.import_kw:.1f} kW of {limit_kw:g} are imported"
        if self._lasted_s("lie and import", impossible and over) > _ALARM_S - _GUARD_S:
            run.fail("rule 3", told)
        if min(self._lasted_s("lie", impossible), run.now - run.started_at) > _ALARM_S:
            run.broken.add("a meter is wrong")
            if "meter_implausible" not in run.host.standing:
                run.miss_alarm(told)
        limit_a, trusted = run.phase_limit_a, not lie and "meter_implausible" not in run.host.standing
        # Nothing tells a site that has only ever used L1 from a single-phase supply.
        trusted &= any(meters.grid_a()[1:]) or any(each.grid_phases != (0,) for each in run.world.connectors)
        for phase, amperes in enumerate(meters.grid_a()):
            by_cars = any(phase in each.grid_phases[: each.phases_used] for each in in_hand)
            if self._lasted_s(phase, trusted and by_cars and amperes > limit_a + 0.5) > 2 * _GUARD_S:
                run.fail("rule 3", f"L{phase + 1} of the grid connection has carried {amperes:.1f} A of {limit_a:.1f}")

    def _can_be_lowered(self, name):
        return self._run.world.boxes[name].personality in ("standard", *SOUND) and self._run.calm_s(name) > _GUARD_S
