"""What connectors put on the rows of a site (see `config.wiring`), and what those rows may carry."""

from collections.abc import Sequence
from typing import NamedTuple

from classcharge.config.wiring import GRID_ROW, Outlet, Phases, Wiring, rows_of

Load = tuple[float, float, float, float]
"""The amperes of one connector on L1, L2, L3 and the grid row."""
NO_LOAD: Load = (0.0, 0.0, 0.0, 0.0)


class Capacity(NamedTuple):
    """What each row may carry."""

    now_a: Sequence[float]
    """With the PV, the battery and the quiet building that fresh readings show."""
    firm_a: Sequence[float]
    """With none of those."""


def load_of(amperes: float, phases: Phases) -> Load:
    return (amperes * (0 in phases), amperes * (1 in phases), amperes * (2 in phases), amperes * len(phases))


def share_of(load: Load, row: int) -> float:
    """What a load puts on one of its connector's rows."""
    return load[3 if row == GRID_ROW else (row - 1) % 3]


def higher(a: Load, b: Load) -> Load:
    return (max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]), max(a[3], b[3]))


def lower(a: Load, b: Load) -> Load:
    return (min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2]), min(a[3], b[3]))


class RowSums:
    """One load for each connector, and their running sum on each row."""

    def __init__(self, wiring: Wiring) -> None:
        self.sums = [0.0] * len(wiring.names)
        self._loads: dict[str, Load] = {}
        self._circuits: dict[str, tuple[int, ...]] = {}

    def of(self, outlet: Outlet) -> Load:
        return self._loads.get(outlet.name, NO_LOAD)

    def set(self, outlet: Outlet, load: Load) -> bool:
        """Returns whether that changed anything."""
        old, circuits = self.of(outlet), self._circuits.setdefault(outlet.name, outlet.circuits)
        if circuits != outlet.circuits:
            self._add(circuits, old, NO_LOAD)
            self._circuits[outlet.name], old = outlet.circuits, NO_LOAD
        elif load == old:
            return False
        self._loads[outlet.name] = load
        self._add(outlet.circuits, old, load)
        return True

    def room_a(self, outlet: Outlet, phases: Phases, capacity_a: Sequence[float]) -> float:
        """What the other connectors leave for this one on these phases."""
        own = self.of(outlet)
        rows = rows_of(outlet.circuits, phases)
        return min((capacity_a[row] - self.sums[row] + share_of(own, row)) / weight for row, weight in rows)

    def _add(self, circuits: tuple[int, ...], old: Load, load: Load) -> None:
        sums = self.sums
        sums[GRID_ROW] += load[3] - old[3]
        for first in circuits:
            sums[first] += load[0] - old[0]
            sums[first + 1] += load[1] - old[1]
            sums[first + 2] += load[2] - old[2]
