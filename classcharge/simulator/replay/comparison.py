"""The same replay under several policies."""

from collections.abc import Callable, Iterator, Sequence

from classcharge.controller.policies import make_policy
from classcharge.controller.policies.baselines import EarliestDeadlineFirst, EqualSharing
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
