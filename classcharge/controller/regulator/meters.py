"""What has been learned of the site's meters. It outlasts an edit of the site file."""

from collections.abc import Sequence
from dataclasses import replace

from classcharge.config import Site
from classcharge.config.wiring import GRID_ROW, Wiring
from classcharge.controller.readings import Currents, Readings
from classcharge.controller.regulator.estimates import LoadEstimates
from classcharge.controller.regulator.metered_row import MeteredRow
from classcharge.controller.regulator.plausibility import Behind, MeterCheck, MeterFault


class Meters:
    """A meter goes by its circuit's id, and the grid meter by None."""

    def __init__(self, meter_interval_s: float) -> None:
        self.circuits: set[str] = set()
        """Those whose meters have been heard."""
        self.beyond_l1 = False
        """The grid meter has shown a current on L2 or L3."""
        self._meter_interval_s = meter_interval_s
        self._checks: dict[str | None, MeterCheck] = {}
        self._rows: dict[tuple[str | None, int | None], MeteredRow] = {}

    @property
    def faults(self) -> dict[str | None, MeterFault]:
        return {meter: check.fault for meter, check in self._checks.items() if check.fault}

    def check(self, meter: str | None) -> MeterCheck:
        return self._checks.get(meter) or self._checks.setdefault(meter, MeterCheck(self._meter_interval_s))

    def row(self, meter: str | None, phase: int | None = None) -> MeteredRow:
        """Without a phase: the grid meter's power."""
        return self._rows.get((meter, phase)) or self._rows.setdefault((meter, phase), MeteredRow(self.check(meter)))

    def reset_budgets(self, site: Site, wiring: Wiring, shares_a: Sequence[float]) -> None:
        """To what the cars already have on each row. They keep that unless a meter is over its limit."""
        for row in self._rows.values():
            row.budget = 0.0
        self.row(None).budget = wiring.kilowatts(shares_a[GRID_ROW])
        for phase, index in enumerate(wiring.phase_rows):
            self.row(None, phase).budget = shares_a[index]
        for circuit_id in (meter.circuit for meter in site.meter if meter.circuit is not None):
            for phase in range(3):
                self.row(circuit_id, phase).budget = shares_a[wiring.first_row[circuit_id] + phase]

    def shift_times(self, by_s: float) -> None:
        for check in self._checks.values():
            check.shift_times(by_s)

    def checked(self, now: float, readings: Readings, site: Site, wiring: Wiring, loads: LoadEstimates) -> Readings:
        """The readings to go by. One that is in doubt is taken for import, whatever its sign."""
        self.circuits.update(readings.circuit_a)
        if readings.grid_kw is None and not self.circuits:
            self.check(None).see_nothing()
            return readings
        behind, circuit_a = _behind_grid_meter(readings, site, wiring, loads), {}
        for circuit_id in self.circuits:
            check, currents_a = self.check(circuit_id), readings.circuit_a.get(circuit_id)
            if currents_a is None:
                check.see_nothing()
                continue
            # The site file does not say whether PV or a battery is on the circuit.
            cars_kw = wiring.kilowatts(loads.measured.sums[wiring.first_row[circuit_id]])
            on_circuit = Behind(cars_kw, behind.rated_kw, behind.rated_kw, not loads.unmeasured)
            check.see(now, wiring.kilowatts(sum(currents_a)), currents_a, now, on_circuit)
            circuit_a[circuit_id] = _unsigned(currents_a) if check.suspect or check.fault else currents_a
        check, grid_kw, grid_a = self.check(None), readings.grid_kw, readings.grid_a
        if grid_kw is None:
            check.see_nothing()
            return replace(readings, circuit_a=circuit_a, grid_a=None)
        self.beyond_l1 |= grid_a is not None and any(grid_a[1:])
        check.see(now, grid_kw, (grid_kw, grid_a), readings.grid_at, behind)
        if check.fault:
            grid_kw, grid_a = abs(grid_kw), grid_a and _unsigned(grid_a)
        elif grid_a is not None and grid_kw * sum(grid_a) < 0:
            # Many meters give currents without a sign, and those say nothing while the site exports.
            grid_a = _unsigned(grid_a) if grid_kw > 0 else None
        return replace(readings, grid_kw=grid_kw, grid_a=grid_a, circuit_a=circuit_a)


def _behind_grid_meter(readings: Readings, site: Site, wiring: Wiring, loads: LoadEstimates) -> Behind:
    """A source that is not read, or is silent, may be giving all that it can."""
    sources_kw = rated_kw = 0.0
    kinds = (
        (readings.pv_kw, [(pv.peak_kw, pv.is_read) for pv in site.pv]),
        (readings.battery_kw, [(battery.max_power_kw, battery.is_read) for battery in site.battery]),
    )
    for power_kw, devices in kinds:
        rated_kw += max(power_kw or 0.0, sum(kw for kw, _ in devices))
        sources_kw += (power_kw or 0.0) + sum(kw for kw, is_read in devices if power_kw is None or not is_read)
    exact = not loads.unmeasured and readings.pv_kw is not None and readings.battery_kw is not None
    return Behind(max(0.0, wiring.kilowatts(loads.measured.sums[GRID_ROW])), sources_kw, rated_kw, exact)


def _unsigned(currents_a: Currents) -> Currents:
    return abs(currents_a[0]), abs(currents_a[1]), abs(currents_a[2])
