"""Sweeps the candidates at a coarse step, and replays those that it would name at the site's own."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, get_args

from classcharge.config.control import ControlSettings
from classcharge.simulator.replay.comparison import BASELINE
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.resizing import Sizes
from classcharge.simulator.sizing.appraisal import Appraisal, YearlyPrices, appraise
from classcharge.simulator.studies.runner import Job, Runner

SMART = "adaptive"
_STEPS_MINUTES = get_args(ControlSettings.model_fields["step_minutes"].annotation)
_PLANS_IN_A_STAY = 4
_EXTRA_POINTS = 0.5


@dataclass(frozen=True, kw_only=True)
class SizingQuestion:
    replay: Replay
    candidates: Sequence[Sizes]
    prices: YearlyPrices
    target_pct: float
    """The share of drivers who are to get 90 % of their need."""
    sweep_minutes: int


@dataclass(frozen=True, kw_only=True)
class SizingAnswer:
    """The three sites that it names meet the target at the site's own step. Each is None if no candidate does."""

    swept: Sequence[Appraisal]
    confirmed: Sequence[Appraisal]
    """Every replay at the site's own step after the sweep, with those that missed the target."""
    smallest: Appraisal | None
    cheapest: Appraisal | None
    smallest_with_fifs: Appraisal | None
    """It has the PV and the battery of `smallest`."""


def usual_sweep_minutes(replay: Replay) -> int:
    """The coarsest step that still plans several times during the median stay."""
    stay_minutes = median(stay.session.left_at - stay.session.arrived_at for stay in replay.stays) / 60
    fitting: list[int] = [minutes for minutes in _STEPS_MINUTES if _PLANS_IN_A_STAY * minutes <= stay_minutes]
    return max([*fitting, replay.site.control.step_minutes])


def search(question: SizingQuestion, runner: Runner, tell: Callable[[str], None] = lambda _: None) -> SizingAnswer:
    own_minutes, target_pct = question.replay.site.control.step_minutes, question.target_pct

    def smart(sizes: Sizes, minutes: int) -> Job:
        return Job(appraise, (question.replay, question.prices, sizes, SMART, minutes), resumable=False)

    tell(f"Sweeping {len(question.candidates)} candidates in steps of {question.sweep_minutes} minutes")
    swept: list[Appraisal] = runner.run([smart(sizes, question.sweep_minutes) for sizes in question.candidates])
    is_exact = question.sweep_minutes == own_minutes
    exact = {each.sizes: each for each in swept if is_exact}
    with_fifs: dict[tuple[float, float], list[Appraisal]] = {}
    while True:
        smallest, cheapest = _favourites(swept, exact, target_pct)
        named = [sizes for sizes in dict.fromkeys((smallest, cheapest)) if sizes and sizes not in exact]
        equipment = _equipment(smallest or max(question.candidates))
        jobs = [smart(sizes, own_minutes) for sizes in named]
        if equipment not in with_fifs:
            jobs.append(Job(_bisect_with_fifs, (question, equipment), resumable=False))
        if not jobs:
            break
        runs = [*map(str, named), *["the connections under FIFS"] * (len(jobs) - len(named))]
        tell(f"Replaying in steps of {own_minutes} minutes: {'; '.join(runs)}")
        results: list[Any] = runner.run(jobs)
        if equipment not in with_fifs:
            with_fifs[equipment] = results.pop()
        exact |= dict(zip(named, results, strict=True))
    return SizingAnswer(
        swept=swept,
        confirmed=[*(() if is_exact else exact.values()), *with_fifs[equipment]],
        smallest=exact[smallest] if smallest else None,
        cheapest=_best(exact.values(), target_pct, _by_cost),
        smallest_with_fifs=_best(with_fifs[equipment], target_pct, _by_connection),
    )


def _favourites(
    swept: Sequence[Appraisal], exact: Mapping[Sizes, Appraisal], target_pct: float
) -> tuple[Sizes | None, Sizes | None]:
    """The smallest connection and the cheapest site by the sweep, of those that have not missed the target since.

    Once the sweep has overrated a site that then missed, others must clear the target by more than that error, if any
    does. That spares a slow replay of each of its neighbours.
    """
    missed = [each for each in swept if each.sizes in exact and not exact[each.sizes].meets(target_pct)]
    errors = [each.outcome.served_90_pct - exact[each.sizes].outcome.served_90_pct for each in missed]
    bar_pct = target_pct + (max(errors) + _EXTRA_POINTS if errors else 0.0)
    hopeful = [each for each in swept if each.meets(target_pct) and each not in missed]
    safe = [each for each in hopeful if each.sizes in exact or each.meets(bar_pct)]
    if not hopeful:
        return None, None
    return min(safe or hopeful, key=_by_connection).sizes, min(safe or hopeful, key=_by_cost).sizes


def _bisect_with_fifs(question: SizingQuestion, equipment: tuple[float, float]) -> list[Appraisal]:
    """The replays that find the smallest connection. A larger one is taken never to serve fewer drivers."""
    replay, tried = question.replay, []
    untried = sorted(sizes for sizes in question.candidates if _equipment(sizes) == equipment)
    while untried:
        middle = len(untried) // 2
        tried.append(appraise(replay, question.prices, untried[middle], BASELINE, replay.site.control.step_minutes))
        untried = untried[:middle] if tried[-1].meets(question.target_pct) else untried[middle + 1 :]
    return sorted(tried, key=_by_connection)


def _best(
    appraisals: Iterable[Appraisal], target_pct: float, key: Callable[[Appraisal], tuple[float, float]]
) -> Appraisal | None:
    return min((each for each in appraisals if each.meets(target_pct)), key=key, default=None)


def _equipment(sizes: Sizes) -> tuple[float, float]:
    return sizes.pv_kw, sizes.battery_kwh


def _by_connection(appraisal: Appraisal) -> tuple[float, float]:
    return appraisal.sizes.grid_kw, appraisal.yearly_cost


def _by_cost(appraisal: Appraisal) -> tuple[float, float]:
    return appraisal.yearly_cost, appraisal.sizes.grid_kw
