"""The site as rows of capacity: one for each phase of each circuit, and one for the grid connection.

Every row is in amperes. The grid row counts the amperes of all phases together, so it is power over the voltage.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from classcharge.config import Site

GRID_ROW = 0
FIRST_CIRCUIT_ROW = 4
TOLERANCE_A = 1e-6
NO_CIRCUIT = ""
"""In place of a circuit's id, for chargers that name none."""
_UNLIMITED_A = 1e7
_ANY_PHASE_BEARS_A = 8.0

Phases = tuple[int, ...]
Rows = tuple[tuple[int, int], ...]
"""The rows that one ampere on a connector loads, each with its weight."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Outlet:
    """How one connector is wired and rated."""

    name: str
    """`CHARGER/1`. It is the connector's id throughout the central system."""
    charger_id: str
    connector_id: int
    connectors: int
    max_a: float
    min_a: float
    fallback_a: float
    phases: Phases
    circuits: tuple[int, ...]
    """The first row of each circuit above it."""
    circuit_ids: tuple[str, ...]
    """The same circuits by their ids, which outlast an edit of the site file."""
    priority: int
    never_pause: bool

    @property
    def rating(self) -> tuple[Phases, float]:
        return self.phases, self.max_a


class Wiring:
    """The rows of a site and the enabled connectors that load them."""

    def __init__(self, site: Site, *, grid_phases: bool = False) -> None:
        """With `grid_phases`, the last three rows are the phases of the grid connection, which only a meter limits."""
        self.voltage_v = site.premises.voltage_v
        self.first_row = {circuit.id: FIRST_CIRCUIT_ROW + 3 * index for index, circuit in enumerate(site.circuits)}
        # Rows 1 to 3 stand in for the unknown circuit of chargers that name none. See `capacity_a`.
        self.names = ["grid"] * FIRST_CIRCUIT_ROW + [circuit.id for circuit in site.circuits for _ in range(3)]
        self._paths = {NO_CIRCUIT: (NO_CIRCUIT,), **_paths_to_grid(site)}
        free_a = {circuit.id: circuit.limit_a for circuit in site.circuits}
        for circuit in site.circuits:
            for above in self._paths[circuit.id]:
                free_a[above] -= circuit.reserve_a
        self._circuits_a = [max(0.0, amperes) for amperes in free_a.values() for _ in range(3)]
        self.phase_rows = range(len(self.names), len(self.names) + 3 * grid_phases)
        self.names += ["grid"] * len(self.phase_rows)
        self._circuits_a += [_UNLIMITED_A] * len(self.phase_rows)
        self.firm_a = self.capacity_a(site.premises.grid_limit_kw - site.premises.building_reserve_kw)
        """What each row may carry by the site file alone: with no PV, battery, meter or temporary limit."""
        self.outlets = [
            Outlet(
                name=f"{charger.id}/{connector_id}",
                charger_id=charger.id,
                connector_id=connector_id,
                connectors=charger.connectors,
                max_a=charger.max_current_a,
                min_a=charger.min_current_a,
                fallback_a=site.fallback_a(charger),
                phases=charger.grid_phases(connector_id),
                circuits=self.first_rows(self._paths[charger.circuit or NO_CIRCUIT]),
                circuit_ids=self._paths[charger.circuit or NO_CIRCUIT],
                priority=charger.priority,
                never_pause=charger.never_pause,
            )
            for charger in site.enabled_chargers
            for connector_id in range(1, charger.connectors + 1)
        ]

    def with_feeders(self, circuit_ids: Iterable[str]) -> tuple[str, ...]:
        """Those of the circuits that exist, and all that feed them."""
        return tuple(dict.fromkeys(above for each in circuit_ids for above in self._paths.get(each, ())))

    def first_rows(self, circuit_ids: Iterable[str]) -> tuple[int, ...]:
        return (*(self.first_row.get(each, 1) for each in circuit_ids), *self.phase_rows[:1])

    def is_circuit(self, row: int) -> bool:
        return row >= FIRST_CIRCUIT_ROW and row not in self.phase_rows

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


def _paths_to_grid(site: Site) -> dict[str, tuple[str, ...]]:
    """For each circuit, its id and those of the circuits that feed it, nearest first."""
    parents = {circuit.id: circuit.parent for circuit in site.circuits}
    paths = {}
    for circuit_id in parents:
        path = [circuit_id]
        while (parent := parents[path[-1]]) is not None and parent in parents and parent not in path:
            path.append(parent)
        paths[circuit_id] = tuple(path)
    return paths


@cache
def rows_of(circuits: tuple[int, ...], phases: Phases) -> Rows:
    return ((GRID_ROW, len(phases)), *((first + phase, 1) for first in circuits for phase in phases))
