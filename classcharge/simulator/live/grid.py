"""The ground truth: what flows through every circuit and through the grid connection.

Currents are constant between changes, so everything is kept as running sums and integrated exactly.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.premises import Circuit

STEP_S = 300
_TOLERANCE = 1e-6


@dataclass(slots=True)
class Overload:
    """A time during which one phase of one circuit carried more than its limit."""

    circuit: str
    phase: int
    """1, 2 or 3."""
    started_at: float
    ended_at: float | None
    peak_a: float
    forced: bool
    """It would not have happened had every charger kept to the limit that it accepted."""


@dataclass(slots=True)
class _Conductor:
    circuit: Circuit
    phase: int
    current_a: float
    excess_a: float = 0.0
    overload: Overload | None = None


class Grid:
    """Power is in kW: the grid's is positive when importing, the battery's when discharging."""

    def __init__(self, site: Site, clock: Clock) -> None:
        self.cars_kw = self.building_kw = self.pv_kw = self.battery_kw = self.import_kw = 0.0
        self.delivered_kwh = self.peak_kw = self.over_limit_s = self.longest_over_limit_s = 0.0
        self.imported_kwh: defaultdict[int, float] = defaultdict(float)
        """By step, counted in `STEP_S` from the epoch."""
        self.exported_kwh: defaultdict[int, float] = defaultdict(float)
        self.overloads: list[Overload] = []
        self.on_change: Callable[[], None] = lambda: None
        self._clock = clock
        self._limit_kw = site.premises.grid_limit_kw
        self._kw_per_a = site.premises.voltage_v / 1000
        self._cars_a = [0.0, 0.0, 0.0]
        self._correction_kw = 0.0
        self._integrated_to = clock.now()
        self._over_limit_run_s = 0.0
        self._conductors = {c.id: [_Conductor(c, phase, c.reserve_a) for phase in range(3)] for c in site.circuits}
        self._paths = {c.id: [self._conductors[up.id] for up in site.circuits_above(c.id)] for c in site.circuits}

    def current_a(self, circuit_id: str | None = None) -> tuple[float, ...]:
        """On each phase of a circuit, with its reserve counted as drawn; or at the grid connection."""
        if circuit_id is not None:
            return tuple(conductor.current_a for conductor in self._conductors[circuit_id])
        balanced_a = (self.import_kw - self.cars_kw) / self._kw_per_a / 3
        return tuple(cars_a + balanced_a for cars_a in self._cars_a)

    def phases_kw(self, circuit_id: str | None = None) -> tuple[float, ...]:
        correction_kw = self._correction_kw if circuit_id is None else 0.0
        return tuple(current_a * self._kw_per_a + correction_kw / 3 for current_a in self.current_a(circuit_id))

    def power_kw(self, circuit_id: str | None = None) -> float:
        return sum(self.current_a(circuit_id)) * self._kw_per_a + (self._correction_kw if circuit_id is None else 0.0)

    def draw(self, circuit_id: str | None, phases: Sequence[int], more_a: float, more_excess_a: float) -> None:
        """A car's current changes. The excess is the part that it draws because its charger ignores a limit."""
        now = self.integrate()
        for phase in phases:
            self._cars_a[phase] = round(self._cars_a[phase] + more_a, 9)
            for conductors in self._paths.get(circuit_id or "", ()):
                conductor = conductors[phase]
                conductor.current_a = round(conductor.current_a + more_a, 9)
                conductor.excess_a += more_excess_a
                self._track_overload(conductor, now)
        self._add_up_cars()

    def correct_power(self, more_kw: float) -> None:
        """A real car takes this much more than its currents give at the nominal voltage and a power factor of 1."""
        self.integrate()
        self._correction_kw = round(self._correction_kw + more_kw, 9)
        self._add_up_cars()

    def supply(self, *, building_kw: float, pv_kw: float, battery_kw: float) -> None:
        self.integrate()
        self.building_kw, self.pv_kw, self.battery_kw = building_kw, pv_kw, battery_kw
        self._balance()

    def integrate(self) -> float:
        """Add the energy since the last call to the totals. Returns the time."""
        since, now = self._integrated_to, self._clock.now()
        if now > since:
            self._integrated_to = now
            self.delivered_kwh += self.cars_kw * (now - since) / 3600
            self.peak_kw = max(self.peak_kw, self.import_kw)
            if self.import_kw > self._limit_kw + _TOLERANCE:
                self.over_limit_s += now - since
                self._over_limit_run_s += now - since
                self.longest_over_limit_s = max(self.longest_over_limit_s, self._over_limit_run_s)
            else:
                self._over_limit_run_s = 0.0
            steps_kwh = self.imported_kwh if self.import_kw > 0 else self.exported_kwh
            while since < now:
                step = int(since // STEP_S)
                until = min(now, (step + 1) * STEP_S)
                steps_kwh[step] += abs(self.import_kw) * (until - since) / 3600
                since = until
        return now

    def overload_runs_s(self, *, forced: bool) -> list[float]:
        """The length of each unbroken time during which some phase of some circuit was overloaded."""
        now = self._clock.now()
        return _run_lengths(
            (overload.started_at, now if overload.ended_at is None else overload.ended_at)
            for overload in self.overloads
            if overload.forced == forced
        )

    def _add_up_cars(self) -> None:
        self.cars_kw = max(0.0, sum(self._cars_a) * self._kw_per_a + self._correction_kw)
        self._balance()

    def _balance(self) -> None:
        self.import_kw = self.cars_kw + self.building_kw - self.pv_kw - self.battery_kw
        self.on_change()

    def _track_overload(self, conductor: _Conductor, now: float) -> None:
        over_a = conductor.current_a - conductor.circuit.limit_a - _TOLERANCE
        forced = over_a <= conductor.excess_a
        overload = conductor.overload
        if overload is not None and (over_a <= 0 or overload.forced != forced):
            overload.ended_at, conductor.overload = now, None
            if now == overload.started_at:
                self.overloads.remove(overload)
        if over_a > 0:
            if conductor.overload is None:
                conductor.overload = Overload(conductor.circuit.id, conductor.phase + 1, now, None, 0.0, forced)
                self.overloads.append(conductor.overload)
            conductor.overload.peak_a = max(conductor.overload.peak_a, conductor.current_a)


def _run_lengths(spans: Iterable[tuple[float, float]]) -> list[float]:
    runs: list[list[float]] = []
    for start, end in sorted(spans):
        if runs and start <= runs[-1][1]:
            runs[-1][1] = max(runs[-1][1], end)
        else:
            runs.append([start, end])
    return [end - start for start, end in runs]
