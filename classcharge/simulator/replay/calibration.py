"""Finds the `energy_value` that saves most while the cars still get a given share of what FIFS gives them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from classcharge.simulator.replay.comparison import run
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import Outcome

_LADDER = (1.1, 1.3, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 30.0, 100.0, 1000.0)
"""Halving finds a rung in four replays."""


@dataclass(frozen=True)
class Calibration:
    target_pct: float
    tried: dict[float, Outcome]
    energy_value: float | None
    """None if no value reaches the target."""


def with_energy_value(replay: Replay, energy_value: float) -> Replay:
    control = replay.site.control.model_copy(update={"energy_value": energy_value})
    return replace(replay, site=replay.site.model_copy(update={"control": control}))


def calibrate(
    replay: Replay, fifs: Outcome, target_pct: float, progress: Callable[[float, Outcome], None] = lambda *_: None
) -> Calibration:
    """It counts on a higher value never delivering less. The value that it names has been replayed."""
    tried, low, high = {}, 0, len(_LADDER)
    while low < high:
        middle = (low + high) // 2
        outcome = tried[_LADDER[middle]] = run(with_energy_value(replay, _LADDER[middle]), "adaptive")
        progress(_LADDER[middle], outcome)
        wanted_kwh = fifs.energy_kwh * target_pct / 100
        if outcome.energy_kwh >= wanted_kwh or math.isclose(outcome.energy_kwh, wanted_kwh):
            high = middle
        else:
            low = middle + 1
    return Calibration(target_pct, dict(sorted(tried.items())), _LADDER[high] if high < len(_LADDER) else None)
