"""The same replay under several policies, or under several values of `service_pct`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from classcharge.controller.policies import make_policy
from classcharge.controller.policies.fifs import EarliestDeadlineFirst, EqualSharing
from classcharge.controller.policy import Policy
from classcharge.errors import InputError
from classcharge.simulator.replay.foresight import perfect_foresight
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import ReplayOutcome
from classcharge.simulator.replay.playing import play

BASELINE = "fifs"
BOUND = "perfect_foresight"
POLICIES = (BASELINE, "equal_sharing", "earliest_deadline", "nominal", "robust", "adaptive", BOUND)

_PAPER_HORIZON_MOVES_S = 6 * 3600
"""While its end stands still, the paper's LP need not be built again, which halves the time of a replay."""
_LOAD_MANAGERS: dict[str, Callable[[], Policy]] = {
    "equal_sharing": EqualSharing,
    "earliest_deadline": EarliestDeadlineFirst,
}
_SERVICE_PCTS = (90.0, 93.0, 95.0, 96.0, 97.0, 98.0, 98.5, 99.0, 99.3, 99.5, 99.7, 99.8, 99.9, 99.95, 100.0)
"""A bisection of these takes four replays."""


def chosen(names: Sequence[str]) -> list[str]:
    """All policies if none is named. The baseline and the bound always run, since savings are measured by them."""
    wanted = {name.lower().replace("-", "_") for name in names or POLICIES}
    if unknown := sorted(wanted - set(POLICIES)):
        raise InputError(f"there is no policy {unknown[0]!r}; choose from {', '.join(POLICIES)}")
    return [name for name in POLICIES if name in {*wanted, BASELINE, BOUND}]


def run(replay: Replay, name: str) -> ReplayOutcome:
    if name == BOUND:
        return perfect_foresight(replay)
    policy = _LOAD_MANAGERS[name]() if name in _LOAD_MANAGERS else make_policy(name, replay.site)
    return play(replay, policy, horizon_moves_s=_PAPER_HORIZON_MOVES_S if name in ("nominal", "robust") else None)


def compare(replay: Replay, names: Sequence[str], workers: int | None = None) -> Iterator[tuple[str, ReplayOutcome]]:
    """Each outcome as it is ready. It uses a process for each core unless `workers` says otherwise."""
    import joblib

    processes = min(workers or joblib.cpu_count(), len(names))
    parallel = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    slowest_first = sorted(names, key=POLICIES.index, reverse=True)
    yield from parallel(joblib.delayed(_named)(replay, name) for name in slowest_first)


def _named(replay: Replay, name: str) -> tuple[str, ReplayOutcome]:
    return name, run(replay, name)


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
    """Finds the `service_pct` that saves most while the cars still get `target_pct` of what FIFS gives them.

    The policy steers by estimated losses, and a replay knows the real ones. A higher value is taken never to deliver
    less. The value that it names has been replayed.
    """
    tried, low, high = {}, 0, len(_SERVICE_PCTS)
    while low < high:
        middle = (low + high) // 2
        outcome = tried[_SERVICE_PCTS[middle]] = run(with_service_pct(replay, _SERVICE_PCTS[middle]), "adaptive")
        progress(_SERVICE_PCTS[middle], outcome)
        wanted_kwh = fifs.energy_kwh * target_pct / 100
        if outcome.energy_kwh >= wanted_kwh or math.isclose(outcome.energy_kwh, wanted_kwh):
            high = middle
        else:
            low = middle + 1
    found = _SERVICE_PCTS[high] if high < len(_SERVICE_PCTS) else None
    return Calibration(target_pct, dict(sorted(tried.items())), found)
