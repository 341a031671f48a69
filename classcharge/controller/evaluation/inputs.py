"""What a site is played with: the cars that come, and the conditions in each step."""

import math
from dataclasses import dataclass
from typing import Self

from classcharge.config.wiring import Outlet, Phases, Wiring
from classcharge.controller.policy import PastSession
from classcharge.controller.series import Floats

_ONE_PHASE_SHARE = 0.4
"""A car that was logged at less than this share of a three-phase connector's rating charges on one phase."""


@dataclass(frozen=True, slots=True)
class Stay:
    """A session on one of the site's connectors. Its car takes the session's energy, and is then full."""

    session: PastSession
    outlet: Outlet
    phases: Phases
    max_kw: float

    @classmethod
    def of(cls, session: PastSession, outlet: Outlet, wiring: Wiring) -> Self:
        phase_kw = wiring.kilowatts(outlet.max_a)
        logged_kw = session.max_kw or math.inf
        phases = outlet.phases[:1] if logged_kw < _ONE_PHASE_SHARE * 3 * phase_kw else outlet.phases
        return cls(session, outlet, phases, min(logged_kw, phase_kw * len(phases)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Conditions:
    """Each array has a value for each step. Steps are in order, and may have gaps between them."""

    step_s: float
    starts: Floats
    price_per_kwh: Floats
    export_price_per_kwh: Floats
    pv_kw: Floats
    building_kw: Floats
    limit_kw: Floats
    """The import to aim for."""
