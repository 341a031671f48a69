"""Rules 1 and 2, and the part of rule 3 that holds without us, judged by the chargers' own profile stores.

A charger that nobody has limited yet may be above its circuit's limit through no fault of ours. So the test is of each
write: at no future instant may it raise a connector on a phase of a circuit that is then over its limit.
"""

import math
from bisect import bisect_right
from contextlib import contextmanager

from tests.simulation.story import DECLARED

_TOLERANCE = 0.01
_PROMPT_S = 5
_SLOW_S = 200
"""How long after the gate agreed to it a profile may arrive, on a good link and on a bad one."""


class Future:
    """The most that a connector may draw on each phase, from now on."""

    def __init__(self, connector, declared, fading, now):
        station, plugged = connector.station, connector.plugged
        store = station.smart_charging
        profiles = store._obeyed(connector) if declared else store.profiles
        if declared and station.personality.loses_limit_offline:
            profiles = []
        self._parts = [_steps(store, [each for each in profiles if each.purpose != "tx"], connector, 3, now)]
        if connector.session:
            self._parts.append(_steps(store, profiles, connector, plugged.phases, now))
            self._parts += [([now, until], [load, (0, 0, 0)]) for until, load in fading if until > now]
        self.offered = self._parts[1][1][0] if connector.session else (0, 0, 0)
        self.changes = {at for instants, _ in self._parts for at in instants}

    def at(self, instant):
        loads = [loads[bisect_right(instants, instant) - 1] for instants, loads in self._parts]
        return [max(load[phase] for load in loads) for phase in range(3)]

    def total_at(self, instant):
        """On all phases together. The car that is there and one that may come never draw at once."""
        return max(sum(loads[bisect_right(instants, instant) - 1]) for instants, loads in self._parts)


def _steps(store, profiles, connector, car_phases, at):
    instants, loads = [], []
    while at < math.inf:
        limit = store._limit(profiles, connector, at)
        used = connector.grid_phases[: min(car_phases, limit.phases)]
        instants.append(at)
        loads.append(tuple(limit.current_a * (phase in used) for phase in range(3)))
        at = limit.until
    return instants, loads


class Circuits:
    def __init__(self, run):
        self._run = run
        self._fading = {}
        self._limits = {}
        self.disturbed_at = -math.inf
        """When a limit last fell, or a charger's future last rose, other than by a write."""
        self.writes = 0

    def disturb(self):
        self.disturbed_at = self._run.now

    def future(self, connector):
        declared = self._run.world.boxes[connector.station.id].personality in DECLARED
        session, fading = self._fading.get(connector, (None, []))
        return Future(connector, declared, fading if session is connector.session else [], self._run.now)

    def futures(self):
        powered = (each for each in self._run.world.connectors if each.station.id not in self._run.switched_off)
        return {connector: self.future(connector) for connector in powered}

    def room_a(self, connector):
        """The least that the others' profiles ever leave it, on its circuits, the firm supply and the grid's phases."""
        run, futures = self._run, self.futures()
        futures.pop(connector, None)
        # Which phases a car uses may be unknown to the site, so each counts on all that are wired.
        most_a = {other: max(max(future.at(at)) for at in future.changes) for other, future in futures.items()}
        peaks = {other: [a * (phase in other.grid_phases) for phase in range(3)] for other, a in most_a.items()}
        rooms_a = [(run.firm_a - sum(map(sum, peaks.values()))) / len(connector.grid_phases)]
        for circuit in self._above(connector) or [None]:
            on_it = [peak for other, peak in peaks.items() if circuit in (self._above(other) or [None])]
            limit_a = run.firm_a / 3 if circuit is None else run.limits_a[circuit]
            rooms_a += [limit_a - sum(peak[phase] for peak in on_it) for phase in connector.grid_phases]
        if meters := run.world.meters:
            others_a = meters.other_a()
            for phase in connector.grid_phases:
                rooms_a.append(run.phase_limit_a - others_a[phase] - sum(peak[phase] for peak in peaks.values()) - 2)
        return min(rooms_a)

    @contextmanager
    def watch_write(self, station, action):
        run = self._run
        run.settle_edits()
        before = {connector: self.future(connector) for connector in station.connectors}
        stored = station.profiles
        yield
        self.writes += 1
        for connector, old in before.items():
            session, fading = self._fading.get(connector, (None, []))
            recent = [each for each in fading if each[0] > run.now] if session is connector.session else []
            self._fading[connector] = connector.session, [*recent, (run.now + run.settle_s - 0.01, old.offered)]
        if action == "ClearChargingProfile" and station.id not in run.taken_over:
            return self.disturb()  # Until it is known to be clean it counts at its maximum, whatever it holds.
        delay_s = _PROMPT_S if run.now - run.troubled_at[station.id] > _SLOW_S else _SLOW_S
        if run.now - self.disturbed_at > delay_s and station.id not in run.switched_off and not run.ended:
            futures = self.futures()
            for connector, old in before.items():
                self._judge_alone(connector, [each for each in station.profiles if each not in stored])
                self._judge(connector, old, futures, action)
        return None

    def _judge_alone(self, connector, written):
        """Even as a reduction, no profile may be above a circuit's limit by itself."""
        most_a = min((self._run.limits_a[circuit] for circuit in self._above(connector)), default=math.inf)
        for profile in (each for each in written if each.connector_id == connector.id):
            amperes = max(each.limit / (1 if profile.unit == "A" else 230 * each.phases) for each in profile.periods)
            if amperes > most_a + _TOLERANCE:
                self._run.fail("rule 1", f"{connector.station.id}/{connector.id} is sent {amperes:g} A of {most_a:g}")

    def _judge(self, connector, old, futures, action):
        run, new = self._run, futures[connector]
        firm_from = run.now + run.lease_s + 1
        for at in sorted({firm_from, *old.changes}.union(*(future.changes for future in futures.values()))):
            at += 0.001
            raised = [phase for phase in range(3) if new.at(at)[phase] > old.at(at)[phase] + _TOLERANCE]
            if not raised:
                continue
            loads = {other: future.at(at) for other, future in futures.items()}
            told = f"{action} to {connector.station.id}/{connector.id} lets"
            for circuit in self._above(connector):
                for phase in raised:
                    total_a = sum(load[phase] for other, load in loads.items() if circuit in self._above(other))
                    if total_a > run.limits_a[circuit] + _TOLERANCE:
                        rule = "rule 2" if self._ends_soon(at, circuit, phase, futures) else "rule 1"
                        carried = f"L{phase + 1} of {circuit} carry {total_a:g} A of {run.limits_a[circuit]:g}"
                        run.fail(rule, f"{told} {carried} in {at - run.now:.0f} s; {_listed(loads)}")
            if (
                at > firm_from
                and (total_a := sum(each.total_at(at) for each in futures.values())) > run.firm_a + _TOLERANCE
            ):
                lasting = f"{total_a:g} A of a firm {run.firm_a:.0f} A last for {at - run.now:.0f} s"
                run.fail("rule 3", f"{told} {lasting}; {_listed(loads)}")

    def _ends_soon(self, at, circuit, phase, futures):
        """Whether the excess is only that of a car which has not had time to follow a reduction."""
        later = self._run.now + self._run.settle_s
        total_a = sum(future.at(later)[phase] for other, future in futures.items() if circuit in self._above(other))
        return at < later and total_a <= self._run.limits_a[circuit] + _TOLERANCE

    def _above(self, connector):
        return self._run.above[connector.station.wiring.circuit]


def _listed(loads):
    return ", ".join(f"{each.station.id}/{each.id} {load}" for each, load in loads.items())
