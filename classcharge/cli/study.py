"""`classcharge study`."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from classcharge.cli.output import JsonFlag, print_figures, print_json, tell
from classcharge.cli.progress import Scheduler, Workers, progress_of_runs
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.files import load_scenario, load_scenarios
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.campaign import DEFAULT_POLICIES, campaign_study
from classcharge.simulator.studies.day import day_study
from classcharge.simulator.studies.pareto import pareto_study
from classcharge.simulator.studies.peak import DUTCH_OFFICE, peak_study
from classcharge.simulator.studies.result import StudyResult
from classcharge.simulator.studies.robust import PAPER_LEVELS_PCT, PAPER_SCENARIO, robust_study
from classcharge.simulator.studies.runner import Runner
from classcharge.simulator.studies.runtime import runtime_study
from classcharge.simulator.studies.sensitivity import SWEEPS, sensitivity_study
from classcharge.simulator.studies.trials import MAX_RUNS, POLICIES

app = typer.Typer()
study = typer.Typer(no_args_is_help=True, help="The paper's experiments, on its scenarios or on yours.")
app.add_typer(study, name="study")

_SCENARIO = "A built-in scenario such as december-office, or a TOML or JSON file."
_DEFAULT_SCENARIO = "december-office"
_RESULTS = Path("results")

OneScenario = Annotated[str, typer.Option(help=_SCENARIO)]
OtherScenario = Annotated[str | None, typer.Option(help=f"{_SCENARIO} Default: the paper's for this study.")]
Scenarios = Annotated[list[str] | None, typer.Option(help=f"{_SCENARIO} Repeat for more. Default: all nine.")]
RunCount = Annotated[int, typer.Option(min=1, max=MAX_RUNS, help="Days to simulate for each case.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same days.")]
Folder = Annotated[Path, typer.Option("--out", help="For the JSON, CSV and HTML, and the runs to resume from.")]

Work = Callable[..., StudyResult]
"""A study that lacks only its `runner`."""


def _run(
    work: Work,
    folder: Folder = _RESULTS,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
) -> None:
    with progress_of_runs() as show:
        result = work(runner=Runner(folder=folder, workers=workers, scheduler=scheduler, progress=show))
    report = result.write(folder)
    if as_json:
        print_json(result.data)
    else:
        print_figures(*result.summary)
    tell(f"Report: {report}, with the JSON and CSV beside it")


def _study_command(prepare: Callable[..., Work]) -> None:
    """Registers a command that has the options of `prepare`, followed by those of `_run`."""
    own = inspect.signature(prepare).parameters
    _, *shared = inspect.signature(_run).parameters.values()

    def command(**options: Any) -> None:
        work = prepare(**{name: options.pop(name) for name in own})
        _run(work, **options)

    command.__signature__ = inspect.Signature([*own.values(), *shared])  # type: ignore[attr-defined]
    command.__annotations__ = prepare.__annotations__ | _run.__annotations__
    study.command(prepare.__name__, help=prepare.__doc__)(command)


@_study_command
def campaign(
    scenario: Scenarios = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(help=f"One of {', '.join(POLICIES)}; repeat for more. Default: {', '.join(DEFAULT_POLICIES)}."),
    ] = None,
    runs: RunCount = 100,
    seed: Seed = 0,
) -> Work:
    """Policies against FIFS over many days, beside the paper's figures."""
    return partial(campaign_study, _many(scenario), runs=runs, seed=seed, policies=policy or DEFAULT_POLICIES)


@_study_command
def day(scenario: OneScenario = _DEFAULT_SCENARIO, seed: Seed = 0) -> Work:
    """One day in plots: price, PV, storage, power and grid."""
    return partial(day_study, load_scenario(scenario), seed=seed)


@_study_command
def pareto(
    scenario: Scenarios = None,
    target: Annotated[float, typer.Option(min=0, max=100, help="The relative delta class to reach, in %.")] = 50,
    gamma: Annotated[list[float] | None, typer.Option(min=0, help="A point of the frontier; repeat for more.")] = None,
    runs: RunCount = 5,
    seed: Seed = 0,
) -> Work:
    """Cost against service over gamma, and the smallest gamma that meets a target."""
    return partial(pareto_study, _many(scenario), target_pct=target, gammas=gamma or (), runs=runs, seed=seed)


@_study_command
def robust(
    scenario: OtherScenario = None,
    uncertainty: Annotated[
        list[float] | None, typer.Option(min=0, max=100, help="In %; repeat for more. Default: 20 and 50.")
    ] = None,
    gamma: Annotated[float | None, typer.Option(min=0, help="Default: the scenario's; 7 without --scenario.")] = None,
    runs: RunCount = 50,
    seed: Seed = 0,
) -> Work:
    """nominal, robust and FIFS when the forecasts are wrong."""
    hub = load_scenario(scenario) if scenario else PAPER_SCENARIO
    hub = hub if gamma is None else hub.changed(gamma=gamma)
    return partial(robust_study, hub, uncertainties_pct=uncertainty or PAPER_LEVELS_PCT, runs=runs, seed=seed)


@_study_command
def sensitivity(
    scenario: OneScenario = _DEFAULT_SCENARIO,
    parameter: Annotated[
        list[str] | None, typer.Option(help=f"One of {', '.join(SWEEPS)}; repeat for more. Default: all.")
    ] = None,
    value: Annotated[list[float] | None, typer.Option(min=0, help="For a single parameter; repeat for more.")] = None,
    runs: RunCount = 15,
    seed: Seed = 0,
) -> Work:
    """The effect of the grid limit, arrival intensity, battery size and PV uncertainty."""
    hub, parameters = load_scenario(scenario), parameter or list(SWEEPS)
    return partial(sensitivity_study, hub, parameters=parameters, values=value or (), runs=runs, seed=seed)


@_study_command
def peak(scenario: OtherScenario = None, seed: Seed = 0) -> Work:
    """The peak-shaving batch MPC of Hermans et al. beside the class MPC."""
    hub = load_scenario(scenario) if scenario else DUTCH_OFFICE
    return partial(peak_study, hub, seed=seed)


@_study_command
def runtime(scenario: OneScenario = _DEFAULT_SCENARIO, runs: RunCount = 3, seed: Seed = 0) -> Work:
    """LP sizes and solve times, for both solvers."""
    return partial(runtime_study, load_scenario(scenario), runs=runs, seed=seed)


def _many(names: list[str] | None) -> list[Scenario]:
    return [scenario for name in names or BUILT_IN for scenario in load_scenarios(name)]
