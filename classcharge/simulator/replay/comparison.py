"""The same replay under several policies, or under several values of `service_pct`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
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
USUAL_CURVE = (95.0, 98.0, 99.8)
"""The values of `service_pct` that are replayed beside the site's own."""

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


def compare(
    replay: Replay, names: Sequence[str], service_pcts: Sequence[float] = (), workers: int | None = None
) -> Iterator[tuple[str, float, ReplayOutcome]]:
    """Each policy, and `adaptive` again for each of `service_pcts`. Yields the name, the value and the outcome of
    each run as it is ready. It uses a process for each core unless `workers` says otherwise.
    """
    import joblib

    runs = [(name, replay.site.control.service_pct) for name in names] + [("adaptive", pct) for pct in service_pcts]
    processes = min(workers or joblib.cpu_count(), len(runs))
    parallel = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    slowest_first = sorted(runs, key=lambda each: POLICIES.index(each[0]), reverse=True)
    yield from parallel(joblib.delayed(_named)(replay, *each) for each in slowest_first)


def _named(replay: Replay, name: str, service_pct: float) -> tuple[str, float, ReplayOutcome]:
    return name, service_pct, run(with_control(replay, service_pct=service_pct), name)


@dataclass(frozen=True)
class Calibration:
    target_pct: float
    tried: dict[float, ReplayOutcome]
    service_pct: float | None
    """None if no value reaches the target."""


def with_control(replay: Replay, **settings: float) -> Replay:
    control = replay.site.control.model_copy(update=settings)
    return replace(replay, site=replay.site.model_copy(update={"control": control}))


def calibrate(
    replay: Replay,
    fifs: ReplayOutcome,
    target_pct: float,
    known: Mapping[float, ReplayOutcome],
    progress: Callable[[float, ReplayOutcome], None] = lambda *_: None,
) -> Calibration:
    """Finds the `service_pct` that saves most while the cars still get `target_pct` of what FIFS gives them.

    The policy steers by estimated losses, and a replay knows the real ones. A higher value is taken never to deliver
    less. The value that it names has been replayed. Those that are `known` are not replayed again.
    """
    tried, low, high = {}, 0, len(_SERVICE_PCTS)
    while low < high:
        middle = (low + high) // 2
        value = _SERVICE_PCTS[middle]
        outcome = tried[value] = known.get(value) or run(with_control(replay, service_pct=value), "adaptive")
        progress(value, outcome)
        wanted_kwh = fifs.energy_kwh * target_pct / 100
        if outcome.energy_kwh >= wanted_kwh or math.isclose(outcome.energy_kwh, wanted_kwh):
            high = middle
        else:
            low = middle + 1
    found = _SERVICE_PCTS[high] if high < len(_SERVICE_PCTS) else None
    return Calibration(target_pct, dict(sorted(tried.items())), found)
