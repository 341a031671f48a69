"""The grid connection that a replay's cars and building would need if nothing limited them."""

from collections.abc import Callable

import numpy as np

from classcharge.config.wiring import FIRST_CIRCUIT_ROW, GRID_ROW, rows_of
from classcharge.controller.evaluation.played_car import Stay
from classcharge.controller.series import Floats
from classcharge.simulator.replay.history import Replay


def uncontrolled_peak_kw(replay: Replay) -> float:
    """Every car draws its full power from its arrival until it is full. PV and the battery are not counted on."""
    return _peak_kw(replay, lambda stay: stay.max_kw)


def even_peak_kw(replay: Replay) -> float:
    """Every car spreads its need evenly over its stay."""

    def even_kw(stay: Stay) -> float:
        session = stay.session
        return min(stay.max_kw, 3600 * session.energy_kwh / max(session.left_at - session.arrived_at, 1.0))

    return _peak_kw(replay, even_kw)


def building_peak_kw(replay: Replay) -> float:
    if replay.history.building_kw:
        return max(float(replay.conditions.building_kw.max()), 0.0)
    return replay.site.premises.building_reserve_kw


def _peak_kw(replay: Replay, draw_kw: Callable[[Stay], float]) -> float:
    """As in a replay, chargers that name no circuit may take a third of the connection on each phase."""
    conditions = replay.conditions
    changes: list[tuple[float, Floats]] = [(at, np.zeros(FIRST_CIRCUIT_ROW)) for at in conditions.starts.tolist()]
    for stay in replay.stays:
        session, load_kw = stay.session, np.zeros(FIRST_CIRCUIT_ROW)
        if kw := draw_kw(stay):
            for row, _ in rows_of(stay.outlet.circuits, stay.phases):
                if row < FIRST_CIRCUIT_ROW:
                    load_kw[row] = kw if row == GRID_ROW else 3 * kw / len(stay.phases)
            ends_at = min(session.left_at, session.arrived_at + 3600 * session.energy_kwh / kw)
            changes += [(session.arrived_at, load_kw), (ends_at, -load_kw)]
    instants, index = np.unique([at for at, _ in changes], return_inverse=True)
    change_kw = np.zeros((len(instants), FIRST_CIRCUIT_ROW))
    np.add.at(change_kw, index, [kw for _, kw in changes])
    step = np.searchsorted(conditions.starts, instants, side="right") - 1
    others_kw = conditions.building_kw[step] if replay.history.building_kw else building_peak_kw(replay)
    return round(float((change_kw.cumsum(axis=0).max(axis=1) + others_kw).max()), 6)
