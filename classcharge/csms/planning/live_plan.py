"""A plan together with what it assumed of each car, so that a finish time can be told to be out of date."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

from classcharge.controller.policy import Car, Plan, Snapshot
from classcharge.csms.contract.session import Session

HIGH_VOLTAGE = 1.06
"""A power of more than this times the offer was measured under an earlier limit."""
_SHOWN_SHARE = 0.85
"""A car that has drawn this share of a power can draw about that. A low voltage and a car's margin explain the rest."""


class Wishes(NamedTuple):
    """What a driver or an operator has asked for a session."""

    mode: str
    priority: int | None
    need_kwh: float | None
    leaves_at: float | None
    guaranteed_kwh: float | None = None

    @classmethod
    def of(cls, session: Session) -> Self:
        return cls(session.mode, session.priority, session.need_kwh, session.leaves_at, session.guaranteed_kwh)


@dataclass(frozen=True, slots=True, kw_only=True)
class LivePlan(Plan):
    made_at: float
    cars: Mapping[str, tuple[Car, Wishes]]
    """By id, as they were when the policy was asked."""
    kept_finish: Mapping[str, float]
    """By id, the finish times that later plans keep to."""

    @classmethod
    def of(
        cls, plan: Plan, made_at: float, cars: Mapping[str, tuple[Car, Wishes]], kept_finish: Mapping[str, float]
    ) -> Self:
        planned = {field.name: getattr(plan, field.name) for field in fields(Plan)}
        return cls(**planned, made_at=made_at, cars=cars, kept_finish=kept_finish)


def room_for_cars_kw(plan: Plan, snapshot: Snapshot, guard_kw: float) -> float:
    """What the guard allows, without setting a new peak under a demand charge."""
    if plan.import_target_kw is None:
        return guard_kw
    return min(guard_kw, plan.import_target_kw + float(snapshot.pv_kw[0]) - snapshot.building_kw)


def full_kw(session: Session, max_kw: float) -> float:
    """The most that its car has drawn, unless a cap or the car itself has since lowered that to `max_kw`."""
    drawn_kw = session.max_kw or max_kw
    return drawn_kw if drawn_kw <= HIGH_VOLTAGE * max_kw else max_kw


def has_drawn(session: Session, kw: float) -> bool:
    """Until its car has been seen to draw about this, the figure is only its connector's rating."""
    return (session.max_kw or 0.0) >= _SHOWN_SHARE * kw > 0
