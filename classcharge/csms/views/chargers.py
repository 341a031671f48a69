"""Chargers and their connectors."""

from typing import Any, Literal

from classcharge.csms.chargers.state import LiveCharger, LiveConnector
from classcharge.csms.contract.events import Status, Version
from classcharge.csms.live.site import LiveSite
from classcharge.csms.ocpp.transport.frame_log import masked
from classcharge.csms.views.sessions import SessionView
from classcharge.csms.views.shapes import Instant, Shape, rounded

Activity = Literal["charging", "waiting", "paused", "full", "plugged", "free", "unavailable", "fault", "offline"]
_FLOWING_KW = 0.1


class Reason(Shape):
    code: str
    text: str
    """In plain words, which may change between releases."""


class ConnectorView(Shape):
    id: int
    status: Status | Literal["unknown"]
    """What the charger last said."""
    activity: Activity
    """What that comes to, together with the session and the limit."""
    power_kw: float
    current_a: tuple[float, float, float] | None
    """As measured, on the grid's L1, L2 and L3."""
    limit_a: float | None
    """The limit that the charger has acknowledged; null if that is not known."""
    reason: Reason
    """Why the limit is what it is."""
    limits_a: dict[str, float]
    """Ceilings that others have set, by source."""
    released: bool
    """An operator has taken it out of control."""
    soc_pct: float | None
    session: SessionView | None
    expected_finish: Instant | None
    shortfall_kwh: float | None
    """What the car will lack of its declared need when it leaves."""


class ChargerView(Shape):
    id: str
    connected: bool
    ocpp_version: Version | None
    vendor: str
    model: str
    circuit: str | None
    max_current_a: float
    connectors: list[ConnectorView]


class Note(Shape):
    at: Instant
    kind: str
    detail: str


class ChargerDetail(ChargerView):
    since: Instant
    """When it last connected or disconnected."""
    firmware: str
    serial: str
    adopted: bool
    """It was added here, and is not in the site file."""
    error: str | None
    refusal: Note | None
    """Why its last attempt to connect failed."""
    notes: list[Note]
    """Its latest disconnections, security events, and progress with firmware and logs. Newest first."""
    settings: dict[str, Any]
    """Those of `[[chargers]]`, without the password."""
    dialect: dict[str, Any] | None


def activity_of(charger: LiveCharger, connector: LiveConnector, now: float) -> Activity:
    session, control = connector.session, connector.control
    if not charger.connected:
        return "offline"
    if connector.status == "faulted":
        return "fault"
    if session is None:
        if connector.status in ("unavailable", "reserved"):
            return "unavailable"
        return "free" if connector.status in ("available", None) else "plugged"
    if session.mode == "paused":
        return "paused"
    if control is not None and control.visit is not None and control.visit.ev.full:
        return "full"
    limit_a = None if control is None else control.limit_a(now)
    if limit_a is None or (control is not None and control.ignores_limits):
        return "charging" if connector.power_kw > _FLOWING_KW else "waiting"
    return "charging" if limit_a else "waiting"


def expected_finish(live: LiveSite, connector: LiveConnector) -> float | None:
    """The plan's word; or, under a policy that does not look ahead, what the present power comes to."""
    if (session := connector.session) is None:
        return None
    planned = live.planner.plan.expected_finish.get(str(session.id))
    left_kwh = (session.need_kwh or 0.0) - session.energy_kwh
    if planned is None and left_kwh > 0 and connector.power_kw > _FLOWING_KW:
        return connector.sampled_at + 3600 * left_kwh / connector.power_kw
    return planned


def connector_view(live: LiveSite, connector: LiveConnector) -> ConnectorView:
    session, control, now = connector.session, connector.control, live.clock.now()
    code, text = live.reason(connector)
    return ConnectorView(
        id=connector.id,
        status=connector.status or "unknown",
        activity=activity_of(live.registry.chargers[connector.charger_id], connector, now),
        power_kw=round(connector.power_kw, 3),
        current_a=connector.current_a,
        limit_a=None if control is None else control.limit_a(now),
        reason=Reason(code=code, text=text),
        limits_a={} if control is None else control.caps_a,
        released=control is not None and control.released,
        soc_pct=connector.soc_pct,
        session=None if session is None else SessionView.of(session),
        expected_finish=expected_finish(live, connector),
        shortfall_kwh=None if session is None else rounded(live.planner.plan.shortfall_kwh.get(str(session.id))),
    )


def charger_view(live: LiveSite, charger: LiveCharger) -> ChargerView:
    return ChargerView(
        id=charger.id,
        connected=charger.connected,
        ocpp_version=charger.version,
        vendor=charger.vendor,
        model=charger.model,
        circuit=charger.settings.circuit,
        max_current_a=charger.settings.max_current_a,
        connectors=[connector_view(live, charger.connectors[number]) for number in sorted(charger.connectors)],
    )


def charger_detail(live: LiveSite, charger: LiveCharger) -> ChargerDetail:
    return ChargerDetail(
        **dict(charger_view(live, charger)),
        since=charger.changed_at,
        firmware=charger.firmware,
        serial=charger.serial,
        adopted=charger.adopted,
        error=charger.error,
        refusal=None if charger.refusal is None else Note(**charger.refusal._asdict()),
        notes=[Note(**note._asdict()) for note in reversed(charger.notes)],
        settings=masked(charger.settings.model_dump(mode="json", exclude={"password", "password_hash"})),
        dialect=None if charger.dialect is None else masked(charger.dialect.model_dump(mode="json")),
    )
