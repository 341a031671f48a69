"""The cars of a run: from one of the paper's scenarios or from a session log."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from classcharge.controller.model.demand import Classes
from classcharge.controller.policy import PastSession
from classcharge.controller.series import Floats
from classcharge.simulator.live.cars import Car
from classcharge.simulator.scenario.day import draw_day
from classcharge.simulator.scenario.hub import Scenario

_DAY_S = 86_400
_BATTERY_KWH = 60


@dataclass(frozen=True, slots=True, eq=False)
class Patience:
    """A random departure: the car leaves once its cumulative hazard, which depends on its class, reaches `total`."""

    total: float
    hazards: Floats
    classes: Classes

    def used_per_s(self, remaining_kwh: float) -> float:
        return float(self.hazards[self.classes.of(remaining_kwh)]) / self.classes.step_s


@dataclass(frozen=True, slots=True)
class Visit:
    """One car's stay. With neither `leaves_at` nor `patience` it stays to the end."""

    arrives_at: float
    car: Car = field(default_factory=Car)
    leaves_at: float | None = None
    token: str = "SIM"
    charger_id: str | None = None
    """Where it parks if there is room; otherwise at any free connector."""
    declared_kwh: float | None = None
    declared_departure: float | None = None
    patience: Patience | None = None
    connector_id: int | None = None


def scenario_visits(scenario: Scenario, day_start: float, seed: int, days: int = 1) -> list[Visit]:
    """The cars of `draw_day(scenario, seed, day)` for each day from the midnight `day_start`, with needs declared."""
    hazards, visits = scenario.hazards(), list[Visit]()
    for number in range(days):
        day = draw_day(scenario, seed, number)
        for drawn in day.visits:
            visit = Visit(
                arrives_at=day_start + number * _DAY_S + math.floor(drawn.arrives_s),
                car=Car(need_kwh=day.need_kwh(drawn)),
                token=_token(len(visits)),
                declared_kwh=day.need_kwh(drawn),
                patience=Patience(drawn.patience, hazards, scenario.classes),
            )
            visits.append(visit)
    return visits


def logged_visits(sessions: Iterable[PastSession], *, declare: bool = False, own_tokens: bool = False) -> list[Visit]:
    """Each car wants the energy that it took in the log. With `declare`, the log's declarations are passed on.

    A driver has the same token at each visit: the log's own with `own_tokens`, or else one that is made up.
    """
    tokens: dict[str | int, str] = {}
    visits = []
    for index, session in enumerate(sessions):
        made_up = tokens.setdefault(session.driver or index, _token(len(tokens)))
        charger_id, connector_id = _place(session.connector)
        visit = Visit(
            arrives_at=math.floor(session.arrived_at),
            car=Car(need_kwh=session.energy_kwh, max_kw=session.max_kw or math.inf),
            leaves_at=math.ceil(session.left_at),
            token=session.driver if own_tokens and session.driver else made_up,
            charger_id=charger_id,
            connector_id=connector_id,
            declared_kwh=session.requested_kwh if declare else None,
            declared_departure=session.declared_departure if declare else None,
        )
        visits.append(visit)
    return visits


def with_battery(visit: Visit) -> Visit:
    """Its car then reports a state of charge, which starts at 20 % or more."""
    return replace(visit, car=replace(visit.car, battery_kwh=max(_BATTERY_KWH, visit.car.need_kwh / 0.8)))


def _place(name: str | None) -> tuple[str | None, int | None]:
    """A log names a charger, or `CHARGER/CONNECTOR`."""
    found = re.fullmatch(r"(.+)/([0-9]{1,2})", name or "")
    return (found[1], int(found[2])) if found else (name, None)


def _token(number: int) -> str:
    return f"SIM{number + 1:06d}"
