"""Finds the `service_pct` that saves most while the cars still get a given share of what FIFS gives them.

The policy steers by the losses that it estimates. A replay knows the real ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from classcharge.simulator.replay.comparison import run
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import ReplayOutcome

_LADDER = (90.0, 93.0, 95.0, 96.0, 97.0, 98.0, 98.5, 99.0, 99.3, 99.5, 99.7, 99.8, 99.9, 99.95, 100.0)
"""Halving finds a rung in four replays."""


@dataclass(frozen=True)
class Calibration:
    target_pct: float
    tried: dict[float, ReplayOutcome]
    service_pct: float | None
    """None if no value reaches the target."""


def with_service_pct(replay: Replay, service_pct: float) -> Replay:
    control = replay.site.control.model_copy(update={"service_pct": service_pct})
    return replace(replay, site=replay.site.model_copy(update={"control": control}))


def calibrate(
    replay: Replay,
    fifs: ReplayOutcome,
    target_pct: float,
    progress: Callable[[float, ReplayOutcome], None] = lambda *_: None,
) -> Calibration:
    """It counts on a higher value never delivering less. The value that it names has been replayed."""
    tried, low, high = {}, 0, len(_LADDER)
    while low < high:
        middle = (low + high) // 2
        outcome = tried[_LADDER[middle]] = run(with_service_pct(replay, _LADDER[middle]), "adaptive")
        progress(_LADDER[middle], outcome)
        wanted_kwh = fifs.energy_kwh * target_pct / 100
        if outcome.energy_kwh >= wanted_kwh or math.isclose(outcome.energy_kwh, wanted_kwh):
            high = middle
        else:
            low = middle + 1
    return Calibration(target_pct, dict(sorted(tried.items())), _LADDER[high] if high < len(_LADDER) else None)
