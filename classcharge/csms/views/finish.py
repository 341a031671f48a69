"""When a car will have what it needs. Where that is not known, no time is given."""

from classcharge.controller.policy import Plan
from classcharge.controller.regulator import ConnectorStatus
from classcharge.csms.chargers.state import LiveConnector
from classcharge.csms.contract.session import Session
from classcharge.csms.planning.live_plan import HIGH_VOLTAGE, LivePlan, Wishes, full_kw, has_drawn

FLOWING_KW = 0.1
UNBROKEN_S = 300.0
"""A plan that makes a car wait no longer than this charges it without a break."""
_WAITING = frozenset({"starting", "plan_wait", "queue", "short_charge", "wake_up", "never_pause", "offered"})
"""The allocator's reasons for a share that says nothing of the hours ahead."""
_FOLLOWING_PLAN = _WAITING | {"plan", "passed_on", "newcomer", "standing", "paused"}


def expected_finish(plan: Plan, connector: LiveConnector, control: ConnectorStatus | None, now: float) -> float | None:
    """What the car's power comes to; or what the plan says, if that may make the car wait."""
    session = connector.session
    if session is None or control is None or (session.need_kwh or 0.0) <= session.energy_kwh:
        return None
    if session.mode == "paused" or control.full or not control.max_kw or connector.status in ("faulted", "unavailable"):
        return None
    if control.released or control.ignores_limits:
        finish = _after(connector.sampled_at, session, connector.power_kw)
    elif session.mode == "smart" and (plan.schedule is not None or plan.expected_finish):
        finish = _as_planned(plan, session, connector, control, now)
    else:
        finish = _without_a_break(session, connector, control, now)
    return None if finish is None else max(finish, now)


def _as_planned(
    plan: Plan, session: Session, connector: LiveConnector, control: ConnectorStatus, now: float
) -> float | None:
    car_id = str(session.id)
    if not isinstance(plan, LivePlan) or car_id not in plan.cars:
        return None
    finish, (car, wishes) = plan.kept_finish.get(car_id) or plan.expected_finish.get(car_id), plan.cars[car_id]
    if finish is None or wishes != Wishes.of(session) or not car.max_kw:
        return None
    charging_s = 3600 * (car.remaining_kwh or 0.0) / car.max_kw
    is_unbroken = finish - plan.made_at <= charging_s + UNBROKEN_S
    if has_drawn(session, car.max_kw) and control.max_kw <= car.max_kw * HIGH_VOLTAGE:
        if is_unbroken and (measured := _without_a_break(session, connector, control, now)):
            return measured
        if car_id in plan.kept_finish:
            return finish
        return finish + charging_s * (car.max_kw / full_kw(session, control.max_kw) - 1)
    # Without phase currents a car on one phase is never told from one on three, so no later plan will know better.
    return _without_a_break(session, connector, control, now) if is_unbroken and connector.current_a is None else None


def _without_a_break(session: Session, connector: LiveConnector, control: ConnectorStatus, now: float) -> float | None:
    if control.reason in (_FOLLOWING_PLAN if session.mode == "now" else {"paused"}):
        offered_kw = control.max_kw  # The allocator has not yet seen the new mode.
    elif control.reason in _WAITING:
        return None
    else:
        offered_kw = min(control.assigned_kw, control.max_kw)
        has_followed = (control.limit_a or 0.0) >= control.assigned_a and connector.sampled_at >= control.followed_at
        if has_followed and connector.power_kw <= HIGH_VOLTAGE * control.assigned_kw:
            return _after(connector.sampled_at, session, connector.power_kw)
    if not has_drawn(session, offered_kw):
        return None
    return _after(now, session, min(offered_kw, full_kw(session, control.max_kw)))


def _after(start: float, session: Session, kw: float) -> float | None:
    return start + 3600 * ((session.need_kwh or 0.0) - session.energy_kwh) / kw if kw > FLOWING_KW else None
