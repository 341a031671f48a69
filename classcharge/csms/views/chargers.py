"""Chargers and their connectors."""

from typing import Any, Literal

from classcharge.clock import Clock
from classcharge.controller.regulator import ConnectorStatus, Regulator
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.site_edits import SECRET_KEYS
from classcharge.csms.chargers.state import LiveCharger, LiveConnector
from classcharge.csms.contract.events import Status, Version
from classcharge.csms.control.limits import Limits
from classcharge.csms.ocpp.transport.frame_log import masked
from classcharge.csms.store import Store
from classcharge.csms.views.cards import CardText, shown_json
from classcharge.csms.views.finish import FLOWING_KW, expected_finish
from classcharge.csms.views.power import CarPower, Quality, car_power
from classcharge.csms.views.reasons import Reason, Reasons, change_of
from classcharge.csms.views.sessions import SessionView
from classcharge.csms.views.shapes import Instant, Shape, rounded

Activity = Literal["charging", "waiting", "paused", "full", "plugged", "free", "unavailable", "fault", "offline"]
_OBSERVED = Reason(code="observed", text="The site only observes, and sets no limit.")
_WHATEVER_THE_MODE = ("setting_up", "faulted", "unavailable", "card_refused")
"""The reasons that say nothing of limits."""


class ConnectorView(Shape):
    id: int
    status: Status | Literal["unknown"]
    """What the charger last said."""
    activity: Activity
    """What that comes to, together with the session and the limit."""
    power_kw: float
    """0 while it is unknown."""
    power_quality: Quality
    """`estimated` follows from its limit, or from a meter value that was taken under another one."""
    measured_at: Instant | None
    """When its session's last meter value came."""
    current_a: tuple[float, float, float] | None
    """As last measured, on the grid's L1, L2 and L3. Null while its power is unknown."""
    limit_a: float | None
    """The limit that the charger has acknowledged; null if that is not known."""
    reason: Reason
    """Why the limit is what it is."""
    limits_a: dict[str, float]
    """Ceilings that others have set, by source."""
    limits_until: dict[str, Instant]
    """When each of those next changes or ends, if it does."""
    change: Literal["done", "waiting", "failed"]
    """Whether the limit that it is meant to have, after a pause for one, has come into force."""
    released: bool
    """An operator has taken it out of control."""
    soc_pct: float | None
    session: SessionView | None
    expected_finish: Instant | None
    shortfall_kwh: float | None
    """What the car will lack of the guaranteed part of its need when it leaves."""


class ChargerView(Shape):
    id: str
    connected: bool
    awaited: bool
    """It is listed as not installed, and has never connected."""
    ocpp_version: Version | None
    vendor: str
    model: str
    circuit: str | None
    max_current_a: float
    connectors: list[ConnectorView]


class Note(Shape):
    at: Instant
    kind: str
    detail: CardText


class ChargerDetail(ChargerView):
    since: Instant
    """When it last connected or disconnected."""
    firmware: str
    serial: str
    adopted: bool
    """It was added here, and is not in the site file."""
    changed_here: list[str]
    """The keys of its entry in the site file that have been given other values here."""
    error: CardText | None
    refusal: Note | None
    """Why its last attempt to connect failed."""
    notes: list[Note]
    """Its latest disconnections, security events, and progress with firmware and logs. Newest first."""
    settings: dict[str, Any]
    """Those of `[[chargers]]`, without the password and `upstream`."""
    dialect: dict[str, Any] | None


class ChargerViews:
    def __init__(
        self, registry: ChargerRegistry, regulator: Regulator, limits: Limits, store: Store, clock: Clock
    ) -> None:
        self._registry, self._regulator, self._store, self._clock = registry, regulator, store, clock
        self._limits, self._reasons = limits, Reasons(registry, regulator, store)

    def state(self, connector: LiveConnector) -> tuple[Activity, CarPower]:
        charger = self._registry.chargers[connector.charger_id]
        control = self._regulator.connector(connector.name, self._clock.now())
        return self._activity(charger, connector, control), self._power(charger, connector, control)

    def _activity(self, charger: LiveCharger, connector: LiveConnector, control: ConnectorStatus | None) -> Activity:
        activity = _activity(charger, connector, control)
        # A charger that is only observed may send its first meter value late, or none at all.
        is_unmeasured = activity == "waiting" and connector.sampled_at < connector.status_heard_at
        observes = self._registry.site.control.observe_only
        return "charging" if observes and is_unmeasured and connector.status == "charging" else activity

    def _power(self, charger: LiveCharger, connector: LiveConnector, control: ConnectorStatus | None) -> CarPower:
        return car_power(charger, connector, control, self._registry.site.ocpp.meter_interval_s, self._clock.now())

    def connector(self, connector: LiveConnector) -> ConnectorView:
        charger, session = self._registry.chargers[connector.charger_id], connector.session
        control, plan = self._regulator.connector(connector.name, self._clock.now()), self._regulator.status.plan
        power, observes = self._power(charger, connector, control), self._registry.site.control.observe_only
        reason = self._reasons.of(charger, connector, control, self._clock.now())
        return ConnectorView.of(
            connector,
            status=connector.status or "unknown",
            activity=self._activity(charger, connector, control),
            power_kw=round(power.kw, 3),
            power_quality=power.quality,
            current_a=None if power.quality == "unknown" else connector.current_a,
            measured_at=connector.sampled_at if session and connector.sampled_at >= connector.occupied_at else None,
            limit_a=None if control is None else control.limit_a,
            reason=_OBSERVED if observes and reason.code not in _WHATEVER_THE_MODE else reason,
            limits_a={} if control is None else dict(control.caps_a),
            limits_until=self._limits.next_changes(connector.name, control.caps_a)
            if control and control.caps_a
            else {},
            change="done" if observes else change_of(charger, connector, control),
            released=control is not None and control.released,
            session=None if session is None else SessionView.of(session),
            expected_finish=expected_finish(plan, connector, control, self._clock.now()),
            shortfall_kwh=None if session is None else rounded(plan.shortfall_kwh.get(str(session.id))),
        )

    def charger(self, charger: LiveCharger) -> ChargerView:
        connectors = [self.connector(charger.connectors[number]) for number in sorted(charger.connectors)]
        wiring = charger.settings.model_dump(include={"circuit", "max_current_a"})
        return ChargerView.of(charger, ocpp_version=charger.version, connectors=connectors, **wiring)

    def detail(self, charger: LiveCharger) -> ChargerDetail:
        return ChargerDetail.of(
            charger,
            **dict(self.charger(charger)),
            since=charger.changed_at,
            changed_here=self._registry.edits.overridden_keys(charger.id),
            refusal=charger.refusal and Note.of(charger.refusal),
            notes=[Note.of(note) for note in reversed(charger.notes)],
            settings=shown_json(masked(charger.settings.model_dump(mode="json", exclude=SECRET_KEYS))),
            dialect=None if charger.dialect is None else shown_json(masked(charger.dialect.model_dump(mode="json"))),
        )


def _activity(charger: LiveCharger, connector: LiveConnector, control: ConnectorStatus | None) -> Activity:
    session, status = connector.session, charger.status_of(connector)
    if not charger.connected:
        return "offline"
    if status == "faulted":
        return "fault"
    if session is None:
        if status in ("unavailable", "reserved"):
            return "unavailable"
        return "free" if status in ("available", None) else "plugged"
    if session.mode == "paused" and change_of(charger, connector, control) == "done":
        return "paused"
    if control is not None and control.full:
        return "full"
    if control is None or control.limit_a is None or control.ignores_limits:
        return "charging" if connector.power_kw > FLOWING_KW else "waiting"
    return "charging" if control.limit_a else "waiting"
