"""The policies of the studies, and the comparison of policies on the same days."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from classcharge.config.control import PaperSettings
from classcharge.controller.model.problem import Solver
from classcharge.controller.model.warm import WarmSolver
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policies.paper import PaperPolicy
from classcharge.controller.policy import Policy
from classcharge.errors import InputError
from classcharge.simulator.scenario.day import draw_day
from classcharge.simulator.scenario.hub import Scenario, ScenarioDemand
from classcharge.simulator.studies.indicators import Indicators, beside_fifs, measure
from classcharge.simulator.studies.open_loop import perfect_foresight
from classcharge.simulator.studies.runner import Job, Runner
from classcharge.simulator.studies.simulation import simulate_day

POLICIES = ("fifs", "nominal", "robust", "largest_remainder", "perfect_foresight")
MAX_RUNS = 10_000

PolicyFactory = Callable[[Scenario], Policy]
"""Makes a fresh policy for each simulated day."""
Runs = dict[str, list[Indicators]]
"""For each policy, its indicators on each day."""

_Label = TypeVar("_Label", bound=Hashable)


@dataclass(frozen=True)
class Trial:
    """One day on which policies are compared."""

    scenario: Scenario
    """The scenario that the policies plan with."""
    seed: int
    run: int
    truth: Scenario | None = None
    """The scenario that the day is drawn from, if it differs."""
    uncertainty: float = PaperSettings().uncertainty
    """The width of `robust`'s intervals."""


def trials_of(scenario: Scenario, runs: int, seed: int) -> list[Trial]:
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"the number of runs must be from 1 to {MAX_RUNS:,}")
    return [Trial(scenario, seed, run) for run in range(runs)]


def study_policy(name: str, trial: Trial, solver: Solver | None = None) -> Policy:
    if name == "fifs":
        return Fifs()
    scenario = trial.scenario
    settings = PaperSettings(
        gamma=scenario.gamma,
        beta_ratio=scenario.beta_ratio,
        uncertainty=trial.uncertainty,
        rounding="largest-remainder" if name == "largest_remainder" else "floor",
    )
    solver = solver or WarmSolver(time_limit_s=600)
    return PaperPolicy(scenario.classes, ScenarioDemand(scenario), settings, robust=name == "robust", solver=solver)


def play(trial: Trial, policy: str | PolicyFactory) -> Indicators:
    day = draw_day(trial.truth or trial.scenario, trial.seed, trial.run)
    if policy == "perfect_foresight":
        return perfect_foresight(day)
    instance = study_policy(policy, trial) if isinstance(policy, str) else policy(trial.scenario)
    return measure(simulate_day(day, instance, trial.scenario))


def compare(
    runner: Runner,
    trials: Mapping[_Label, Sequence[Trial]],
    policies: Iterable[str],
    own_policies: Mapping[str, PolicyFactory] | None = None,
) -> dict[_Label, Runs]:
    """Plays FIFS and every other policy on every trial."""
    players: dict[str, str | PolicyFactory] = {name: name for name in ("fifs", *policies)}
    for name in players:
        if name not in POLICIES:
            raise InputError(f"{name!r} is not a policy of the studies; choose from {', '.join(POLICIES)}")
    for name, factory in (own_policies or {}).items():
        if name in POLICIES:
            raise InputError(f"{name!r} is the name of a built-in policy; give yours another")
        players[name] = factory
    jobs = [
        Job(play, (trial, player), resumable=isinstance(player, str))
        for group in trials.values()
        for trial in group
        for player in players.values()
    ]
    results = iter(runner.run(jobs))
    days = {label: [{name: next(results) for name in players} for _ in group] for label, group in trials.items()}
    return {
        label: {name: [beside_fifs(day[name], day["fifs"]) for day in group] for name in players}
        for label, group in days.items()
    }
