"""A car in the stepper, with the delays that a live site has."""

import math
from dataclasses import dataclass, replace
from typing import Self

from classcharge.config import Site
from classcharge.config.wiring import TOLERANCE_A, Outlet, Phases, Wiring
from classcharge.controller.allocation.allocator import Candidate
from classcharge.controller.allocation.connected_ev import ConnectedEv
from classcharge.controller.allocation.pacing import raise_wait_s
from classcharge.controller.loads import Capacity, RowSums, load_of
from classcharge.controller.policy import Car, PastSession

_ONE_PHASE_SHARE = 0.4
"""A car that was logged at less than this share of a three-phase connector's rating charges on one phase."""


@dataclass(frozen=True, slots=True)
class Stay:
    """A session on one of the site's connectors. Its car takes the session's energy, and is then full."""

    session: PastSession
    outlet: Outlet
    phases: Phases
    max_kw: float
    had_kwh: float = 0.0
    """What it has got before the stepper begins."""

    @classmethod
    def of(cls, session: PastSession, outlet: Outlet, wiring: Wiring) -> Self:
        phase_kw = wiring.kilowatts(outlet.max_a)
        logged_kw = session.max_kw or math.inf
        phases = outlet.phases[:1] if logged_kw < _ONE_PHASE_SHARE * 3 * phase_kw else outlet.phases
        return cls(session, outlet, phases, min(logged_kw, phase_kw * len(phases)))


@dataclass(slots=True, eq=False)
class PlayedCar:
    """The truth about a car and its limit. `ev` is what the site has learned of it, and its share."""

    stay: Stay
    ev: ConnectedEv
    kw_per_a: float
    delivered_kwh: float = 0.0
    limit_a: float = 0.0
    kw: float = 0.0
    _written_at: float = -math.inf
    _settled_at: float = math.inf
    _candidate: Candidate | None = None
    _offered: bool = False
    """It had a limit above 0 when it was last metered. Metering a car that goes on waiting shows nothing new."""

    @property
    def wanted_kwh(self) -> float:
        wanted_kwh = self.stay.session.energy_kwh - self.delivered_kwh
        return wanted_kwh if wanted_kwh > 1e-6 else 0.0

    def lower(self, now: float, site: Site, held: RowSums) -> float:
        """A reduction acts at once, but is held for `settle_s`. Returns when that ends."""
        if self.ev.assigned_a < self.limit_a:
            self.limit_a, self._written_at, self._settled_at = self.ev.assigned_a, now, now + site.safety.settle_s
        elif now >= self._settled_at:
            self._hold(held)
        return self._settled_at

    def lift(self, now: float, site: Site, held: RowSums, capacity: Capacity) -> float | None:
        """Raises its limit to its share. Returns when to try again: never, or None for as soon as there is room."""
        stay, share_a = self.stay, self.ev.assigned_a
        if now < (due_at := self._written_at + raise_wait_s(self.limit_a, share_a, site.sharing.deadband_a)):
            return due_at
        if share_a > held.room_a(stay.outlet, stay.phases, capacity.now_a) + TOLERANCE_A:
            return None
        self.limit_a, self._written_at = share_a, now
        self._hold(held)
        return math.inf

    def switch_off(self, held: RowSums) -> None:
        if self.limit_a or self._settled_at < math.inf:
            self.limit_a = 0.0
            self._hold(held)

    def draw(self, now: float) -> bool:
        """It follows its limit, and is metered. Returns whether the site has learned anything by that."""
        if not (self.limit_a or self._offered):
            return False
        estimate, before = self.ev.estimate, self.ev.estimate.summary
        self._offered = bool(self.limit_a)
        self.kw = min(self.limit_a * self.kw_per_a, self.stay.max_kw) if self.wanted_kwh else 0.0
        estimate.see_draw(now, self.kw / self.kw_per_a, self.limit_a)
        return estimate.summary != before

    def next_change(self, now: float) -> float:
        """When it fills up, or will be taken to be full."""
        return now + 3600 * self.wanted_kwh / self.kw if self.kw else self.ev.estimate.full_at

    def as_candidate(self) -> Candidate:
        resting = not self.wanted_kwh
        if self._candidate is None or self._candidate.resting != resting:
            self._candidate = Candidate(self.ev, self.stay.phases, resting=resting)
        return self._candidate

    def as_seen(self, wiring: Wiring, now: float) -> Car:
        session = self.stay.session
        return replace(
            self.ev.as_car(wiring, now, self.stay.phases),
            delivered_kwh=self.delivered_kwh,
            remaining_kwh=self._left_of(session.requested_kwh),
            guaranteed_kwh=self._left_of(session.guaranteed_kwh),
            leaves_at=session.declared_departure,
            driver=session.driver,
            connector=session.connector,
        )

    def as_recorded(self) -> PastSession:
        """What the site itself would know of the stay afterwards."""
        max_kw, full = self.ev.estimate.max_a * self.kw_per_a, self.ev.estimate.full
        return replace(self.stay.session, energy_kwh=self.delivered_kwh, max_kw=max_kw, full=full)

    def _left_of(self, kwh: float | None) -> float | None:
        return None if kwh is None else max(kwh - self.delivered_kwh, 0.0)

    def _hold(self, held: RowSums) -> None:
        held.set(self.stay.outlet, load_of(self.limit_a, self.stay.phases))
        self._settled_at = math.inf
