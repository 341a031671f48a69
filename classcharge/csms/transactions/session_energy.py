"""Books a session's energy as its meter values come, and revises it when later ones say otherwise.

All that this goes by is stored in the session, so a restart changes nothing.
"""

from dataclasses import dataclass

from classcharge.csms.billing.accounts import Charge
from classcharge.csms.billing.quarters import scale_quarters, take_back
from classcharge.csms.contract.session import Booked, Session
from classcharge.csms.transactions import energy_register, session_total
from classcharge.csms.transactions.energy_register import ROUNDING_KWH, RegisterStep, flag, unflag

_HOLDS_S = 900.0
"""A sampled power says nothing of a longer time."""
_LEAST_ESTIMATE_KWH = 0.1
_MISMATCH_KWH = 1.0
_MISMATCH_RATIO = 1.25


@dataclass(frozen=True, slots=True)
class SessionEnergy:
    """`reported_at` is by the charger's clock, and `at` is when that really was."""

    _charge: Charge

    def register(
        self, session: Session, register_kwh: float, reported_at: float, at: float, rated_kw: float
    ) -> RegisterStep:
        step = energy_register.read(session, register_kwh, reported_at, rated_kw)
        if step.kwh < 0:
            _lower(session, -step.kwh, session.last_step)
            session.last_step = None
        elif step.kwh:
            before = (0.0, 0.0, 0.0) if _is_estimate(session) else _booked(session)
            self._revise(session, before[0] + step.kwh, max(session.started_at, at - step.span_s), at)
            session.last_step = step.kwh, session.cost - before[1], session.solar_kwh - before[2]
            if not before[0]:
                session.first_step = session.last_step
        return step

    def power(self, session: Session, power_kw: float, reported_at: float, at: float) -> None:
        """Between two samples the lower of their powers counts."""
        since = session.reported_start if session.power_at is None else session.power_at
        if since is not None and reported_at < since:
            return
        span_s = 0.0 if since is None else min(_HOLDS_S, reported_at - since)
        session.integrated_kwh += (
            min(power_kw, power_kw if session.power_kw is None else session.power_kw) * span_s / 3600
        )
        session.power_kw, session.power_at = power_kw, reported_at
        self._estimate(session, at - span_s, at)

    def doubt_power(self, session: Session, step: RegisterStep) -> None:
        """For a step between two samples of no power. The first step is passed over, since it may be an offset."""
        unexplained_kwh = session.energy_kwh - _MISMATCH_RATIO * session.integrated_kwh
        if step.kwh + ROUNDING_KWH < session.energy_kwh and unexplained_kwh > 2 * _LEAST_ESTIMATE_KWH:
            flag(session, "zero_power")

    def interval(self, session: Session, energy_kwh: float, reported_at: float, at: float, rated_kw: float) -> None:
        since = session.reported_start if session.interval_at is None else session.interval_at
        if since is not None and reported_at <= since:
            return
        span_s, session.interval_at = 0.0 if since is None else reported_at - since, reported_at
        if energy_register.is_possible(energy_kwh, span_s, rated_kw):
            session.intervals_kwh += energy_kwh
            self._estimate(session, at - span_s, at)
        elif _is_estimate(session) or not session.energy_kwh:
            flag(session, "dropped_sample")

    def settle(self, session: Session, rated_kw: float) -> None:
        """Call at the stop, and again if the start comes after it."""
        counted_kwh = 0.0 if _is_estimate(session) else session.energy_kwh
        whole_kwh = session_total.by_ends_kwh(session, counted_kwh, rated_kw)
        if whole_kwh is not None and (excess_kwh := counted_kwh - whole_kwh) > 0:
            _lower(session, excess_kwh, _suspect(session, excess_kwh))
        elif whole_kwh is not None:
            self._revise(session, whole_kwh, session.started_at, session.ended_at or session.started_at)
        if session.integrated_kwh > _MISMATCH_RATIO * session.energy_kwh + _MISMATCH_KWH:
            flag(session, "energy_mismatch")
        session.energy_kwh = round(session.energy_kwh, 6)
        if session.reported_start is not None:
            session.first_step = session.last_step = session.still_since = None
            session.power_kw = session.power_at = session.interval_at = None

    def _estimate(self, session: Session, start: float, end: float) -> None:
        """Intervals, or else powers, stand in for a register until it moves."""
        estimate_kwh = session.intervals_kwh or session.integrated_kwh
        if _is_estimate(session) or (not session.energy_kwh and estimate_kwh >= _LEAST_ESTIMATE_KWH):
            self._move_to(session, estimate_kwh, max(session.started_at, start), end)
            flag(session, "energy_estimated")

    def _revise(self, session: Session, total_kwh: float, start: float, end: float) -> None:
        """To what the register says. An estimate that is near it has already told when the energy flowed."""
        if _is_estimate(session):
            unflag(session, "energy_estimated")
            if 0 < total_kwh < _MISMATCH_RATIO * session.energy_kwh:
                _scale(session, total_kwh)
        self._move_to(session, total_kwh, start, end)

    def _move_to(self, session: Session, total_kwh: float, start: float, end: float) -> None:
        if total_kwh < session.energy_kwh:
            _scale(session, total_kwh)
        elif total_kwh > session.energy_kwh + 1e-9:
            self._charge(session, total_kwh - session.energy_kwh, start, end)


def _is_estimate(session: Session) -> bool:
    return "energy_estimated" in session.flags


def _booked(session: Session) -> Booked:
    return session.energy_kwh, session.cost, session.solar_kwh


def _suspect(session: Session, excess_kwh: float) -> Booked | None:
    """The step that holds the excess: the last if it is larger than the first, which an offset would have swollen."""
    first, last = session.first_step, session.last_step
    if session_total.is_offset(session, excess_kwh) and not (first and last and last[0] > first[0]):
        return first
    return last


def _lower(session: Session, excess_kwh: float, step: Booked | None) -> None:
    """Takes energy back from one step if it fits in that, and otherwise evenly from the whole session."""
    total_kwh = max(0.0, session.energy_kwh - excess_kwh)
    if step is not None and excess_kwh <= step[0] + ROUNDING_KWH:
        share = min(1.0, excess_kwh / step[0])
        session.energy_kwh = total_kwh
        take_back(session, excess_kwh, from_start=step is not session.last_step)
        session.cost -= share * step[1]
        session.solar_kwh = min(total_kwh, max(0.0, session.solar_kwh - share * step[2]))
    else:
        _scale(session, total_kwh)
    if excess_kwh > ROUNDING_KWH:
        flag(session, "energy_corrected")


def _scale(session: Session, total_kwh: float) -> None:
    share = total_kwh / session.energy_kwh if session.energy_kwh else 0.0
    session.energy_kwh, session.cost, session.solar_kwh = total_kwh, session.cost * share, session.solar_kwh * share
    scale_quarters(session, share)
