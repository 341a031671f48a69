"""What a site of one size costs in a year, and how it serves its drivers."""

from dataclasses import dataclass

from classcharge.simulator.replay.comparison import run, with_control
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import ReplayOutcome
from classcharge.simulator.replay.resizing import Sizes, resized

YEAR_DAYS = 365
_SLACK = 1e-6


@dataclass(frozen=True)
class YearlyPrices:
    """What each unit costs in a year. The defaults are round figures in euros, and no offer."""

    grid_per_kw: float = 60.0
    pv_per_kw: float = 80.0
    battery_per_kwh: float = 50.0

    def of(self, sizes: Sizes) -> float:
        return (
            self.grid_per_kw * sizes.grid_kw + self.pv_per_kw * sizes.pv_kw + self.battery_per_kwh * sizes.battery_kwh
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Appraisal:
    sizes: Sizes
    policy: str
    step_minutes: int
    outcome: ReplayOutcome
    yearly_bill: float
    yearly_equipment_cost: float
    """With the connection."""

    @property
    def yearly_cost(self) -> float:
        return self.yearly_bill + self.yearly_equipment_cost

    @property
    def overloaded(self) -> bool:
        """The building alone can cause that."""
        return bool(self.outcome.grid_kw.max() > self.sizes.grid_kw + _SLACK)

    def meets(self, target_pct: float) -> bool:
        return self.outcome.served_90_pct >= target_pct - _SLACK and not self.overloaded


def days_of(replay: Replay) -> int:
    return round((replay.end - replay.start) / 86400)


def appraise(replay: Replay, prices: YearlyPrices, sizes: Sizes, policy: str, step_minutes: int) -> Appraisal:
    """The period stands for every part of the year."""
    outcome = run(with_control(resized(replay, sizes), step_minutes=step_minutes), policy)
    return Appraisal(
        sizes=sizes,
        policy=policy,
        step_minutes=step_minutes,
        outcome=outcome,
        yearly_bill=outcome.cost * YEAR_DAYS / days_of(replay),
        yearly_equipment_cost=prices.of(sizes),
    )
