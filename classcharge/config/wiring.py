"""The site as rows of capacity: one for each phase of each circuit, and one for the grid connection.

Every row is in amperes. The grid row counts the amperes of all phases together, so it is power over the voltage.
"""

from dataclasses import dataclass
from functools import cache

from classcharge.config import Site

GRID_ROW = 0
TOLERANCE_A = 1e-6
_ANY_PHASE_BEARS_A = 8.0

Phases = tuple[int, ...]
Rows = tuple[tuple[int, int], ...]
"""The rows that one ampere on a connector loads, each with its weight."""
Load = tuple[float, float, float, float]
"""What one connector puts on L1, L2, L3 and the grid row."""
NO_LOAD: Load = (0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Outlet:
    """How one connector is wired and rated."""

    charger_id: str
    connector_id: int
    connectors: int
    max_a: float
    min_a: float
    fallback_a: float
    phases: Phases
    circuits: tuple[int, ...]
    """The first row of each circuit above it."""
    priority: int
    never_pause: bool


class Wiring:
    def __init__(self, site: Site) -> None:
        self.voltage_v = site.premises.voltage_v
        self.first_row = {circuit.id: 4 + 3 * index for index, circuit in enumerate(site.circuits)}
        # Rows 1 to 3 stand in for the unknown circuit of chargers that name none. See `capacity_a`.
        self.names = ["grid"] * 4 + [circuit.id for circuit in site.circuits for _ in range(3)]
        free_a = {circuit.id: circuit.limit_a for circuit in site.circuits}
        for circuit in site.circuits:
            for above in site.circuits_above(circuit.id) if circuit.reserve_a else ():
                free_a[above.id] -= circuit.reserve_a
        self._circuits_a = [max(0.0, amperes) for amperes in free_a.values() for _ in range(3)]
        self.outlets = [
            Outlet(
                charger_id=charger.id,
                connector_id=connector_id,
                connectors=charger.connectors,
                max_a=charger.max_current_a,
                min_a=charger.min_current_a,
                fallback_a=site.fallback_a(charger),
                phases=charger.grid_phases(connector_id),
                circuits=tuple(self.first_row[above.id] for above in site.circuits_above(charger.circuit)) or (1,),
                priority=charger.priority,
                never_pause=charger.never_pause,
            )
            for charger in site.chargers
            if charger.enabled
            for connector_id in range(1, charger.connectors + 1)
        ]

    def capacity_a(self, grid_kw: float) -> list[float]:
        """What each row may carry. Chargers that name no circuit get a third of the power on any phase.

        Where that would start no car, the supply is most likely single-phase, and they get enough for one.
        """
        grid_a = self.amperes(max(0.0, grid_kw))
        phase_a = max(grid_a / 3, min(grid_a, _ANY_PHASE_BEARS_A))
        return [grid_a, phase_a, phase_a, phase_a, *self._circuits_a]

    def amperes(self, kw: float) -> float:
        return kw * 1000 / self.voltage_v

    def kilowatts(self, amperes: float) -> float:
        return amperes * self.voltage_v / 1000


@cache
def rows_of(circuits: tuple[int, ...], phases: Phases) -> Rows:
    return ((GRID_ROW, len(phases)), *((first + phase, 1) for first in circuits for phase in phases))


def load_of(amperes: float, phases: Phases) -> Load:
    return (amperes * (0 in phases), amperes * (1 in phases), amperes * (2 in phases), amperes * len(phases))


def share_of(load: Load, row: int) -> float:
    """What a load puts on one of its connector's rows."""
    return load[3 if row == GRID_ROW else (row - 1) % 3]


def higher(a: Load, b: Load) -> Load:
    return (max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]), max(a[3], b[3]))


def lower(a: Load, b: Load) -> Load:
    return (min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2]), min(a[3], b[3]))


class Tally:
    """One load for each connector, and their running sum on each row."""

    def __init__(self, wiring: Wiring) -> None:
        self.sums = [0.0] * len(wiring.names)
        self._loads: dict[int, Load] = {}

    def of(self, outlet: Outlet) -> Load:
        return self._loads.get(id(outlet), NO_LOAD)

    def set(self, outlet: Outlet, load: Load) -> bool:
        """Returns whether that changed anything."""
        old = self.of(outlet)
        if load == old:
            return False
        self._loads[id(outlet)] = load
        sums = self.sums
        sums[GRID_ROW] += load[3] - old[3]
        for first in outlet.circuits:
            sums[first] += load[0] - old[0]
            sums[first + 1] += load[1] - old[1]
            sums[first + 2] += load[2] - old[2]
        return True

    def room_a(self, outlet: Outlet, phases: Phases, capacity_a: list[float]) -> float:
        """What the other connectors leave for this one."""
        own = self.of(outlet)
        rows = rows_of(outlet.circuits, phases)
        return min((capacity_a[row] - self.sums[row] + share_of(own, row)) / weight for row, weight in rows)

    def full_row(self, outlet: Outlet, amperes: float, phases: Phases, capacity_a: list[float]) -> int | None:
        """A row that would be over its capacity if the connector carried at least this; None if all have room."""
        old = self.of(outlet)
        for row, weight in rows_of(outlet.circuits, phases):
            if self.sums[row] + max(0.0, amperes * weight - share_of(old, row)) > capacity_a[row] + TOLERANCE_A:
                return row
        return None
