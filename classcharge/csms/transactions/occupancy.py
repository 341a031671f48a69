"""Which session is on which connector now, and what the regulator is told of it."""

from typing import cast

from classcharge.clock import Clock
from classcharge.controller.allocation.connected_ev import Mode
from classcharge.controller.regulator import Regulator
from classcharge.csms.chargers.state import LiveCharger, LiveConnector, Trend
from classcharge.csms.contract.events import IN_TRANSACTION, Status, StatusChanged, TransactionReport
from classcharge.csms.contract.session import Session
from classcharge.csms.transactions.energy_register import flag, unflag
from classcharge.csms.transactions.session_book import SessionBook

REFUSED_TOKEN = "token"
"""The source of the cap of 0 A on a session whose token was refused."""
_CANNOT_CHARGE = ("finishing", "faulted", "unavailable")
_HOLDS_BACK = ("suspended_evse", "faulted", "unavailable")
_MAX_UNPLACED = 8
_REPLAYED_S = 60.0
_QUEUED_S = 15.0
_SET_BACK_S = 5.0
_STOPS_AFTER_PAUSE_S = 30.0
_RESTARTS_WITHIN_S = 600.0
_INTERRUPTIONS = ("PowerLoss", "Reboot")
_ASKED_FOR = ("EVDisconnected", "Remote", "DeAuthorized", "UnlockCommand", "EmergencyStop", "PowerLoss", "Reboot")
"""With the resets, the reasons for a stop that a pause cannot have caused."""


class Occupancy:
    """Keeps at most one session on a connector, and the regulator's transactions in step with those sessions."""

    def __init__(self, regulator: Regulator, book: SessionBook, clock: Clock) -> None:
        self._regulator, self._book, self._clock = regulator, book, clock

    def restore(self, connector: LiveConnector, session: Session) -> None:
        """For a session that ran before this process did."""
        if connector.session is not None:
            self.close(connector, session.started_at)
        connector.session, connector.awaits_token = session, session.token is None and not session.energy_kwh
        self.start_transaction(connector, inherited=False)

    def place(
        self,
        charger: LiveCharger,
        connector: LiveConnector,
        session: Session,
        report: TransactionReport,
        *,
        fresh: bool,
    ) -> None:
        """Puts a session on its connector, unless the message is from a past that is known to be over."""
        other = connector.session
        superseded = other is not None and (other.reported_start or other.register_at or 0.0) > report.at
        was_closed = session.ended_at is not None
        if _is_overtaken(charger, connector, report) or (not fresh and (superseded or was_closed)):
            at = charger.clock.believed(report.at, report.received_at)
            _end_provisionally(session, max(at, session.ended_at or at))
            if other is None:
                connector.previous = session
            return
        still_free = connector.status == "available" and connector.status_at >= report.at
        if was_closed and (still_free or (other is not None and other.id > session.id)):
            return
        if other is not None:
            self.close(connector, session.started_at)
        self._occupy(connector, session, inherited=was_closed or "missing_start" in session.flags)

    def status_changed(self, charger: LiveCharger, connector: LiveConnector, event: StatusChanged) -> None:
        session, previous = connector.session, connector.previous
        connector.error = event.error
        if event.status == "available" and session is not None:
            if _predates(charger, event, session):
                return
            self.close(connector, charger.clock.believed(event.at, event.received_at))
        elif event.status == "occupied" and session is not None and connector.status in IN_TRANSACTION:
            return
        elif event.status in IN_TRANSACTION and previous is not None and connector.status == "available":
            # A new car is announced as preparing first, so this is the old one, whose end was a mistake.
            self._occupy(connector, previous, inherited=True)
            self._book.save(previous)
        self.set_status(connector, event.status, event.at, event.received_at)

    def set_status(self, connector: LiveConnector, status: Status, at: float, heard_at: float) -> None:
        if is_new := status != connector.status:
            connector.status_heard_at = heard_at
        connector.status, connector.status_at = status, at
        # On 2.0.1 "occupied" is all that a status says, even while a car charges.
        drawing = status == "charging" or (status in ("occupied", "preparing") and connector.session is not None)
        if not drawing:
            connector.power_kw, connector.current_a = 0.0, None
        if status == "available":
            connector.stranded = None
        if status in IN_TRANSACTION:
            self.set_awaiting(connector, False)
        name, now = connector.name, self._clock.now()
        if control := self._regulator.connector(name, now):
            empty = status == "available" and connector.session is None
            resting = status == "suspended_ev" or (status in _CANNOT_CHARGE and connector.session is not None)
            if is_new and drawing and (status == "charging" or control.resting):
                self._regulator.cars.see_flow(name, now)
            if status in _HOLDS_BACK:
                self.hold_back(connector)
            self._regulator.cars.see_status(name, now, empty=empty, drawing=drawing, resting=resting)

    def hold_back(self, connector: LiveConnector) -> None:
        """Its car cannot charge now. If it never does again, that is no proof that it was full."""
        now = self._clock.now()
        if connector.session and (control := self._regulator.connector(connector.name, now)) and not control.full:
            connector.session.held_at = now

    def authorised(self, connector: LiveConnector) -> None:
        """Its session's token has been judged. Until now its car could not draw, so it cannot be known to be full."""
        if connector.listed:
            self._regulator.cars.see_flow(connector.name, self._clock.now())
        _carry_wishes_over(connector)
        self.apply(connector)

    def set_awaiting(self, connector: LiveConnector, awaits_token: bool) -> None:
        if connector.awaits_token != awaits_token:
            connector.awaits_token = awaits_token
            self.apply(connector)

    def offer_start(self, connector: LiveConnector, charger: LiveCharger) -> None:
        """Call when its status or its charger's dialect has changed."""
        if connector.listed:
            needs_current = charger.dialect is not None and charger.dialect.starts_on_current
            wanted = needs_current and connector.status in ("occupied", "preparing", "finishing")
            self._regulator.cars.offer_start(connector.name, self._clock.now(), wanted=wanted)

    def close(self, connector: LiveConnector, at: float) -> None:
        """Ends its session for now. The charger's stop, if it ever comes, has the last word."""
        if (session := connector.session) is not None:
            _end_provisionally(session, at)
            self._vacate(connector, session)
            connector.previous = connector.interrupted = session
            self._book.save(session)

    def stop(self, connector: LiveConnector, session: Session, report: TransactionReport) -> None:
        """No status need follow a stop: on 2.0.1 the connector is as occupied as it was."""
        was_running = connector.session is session and connector.status in IN_TRANSACTION
        name, now, reason = connector.name, self._clock.now(), report.reason or ""
        control = self._regulator.connector(name, now)
        after_pause = control is not None and now - control.paused_at <= _STOPS_AFTER_PAUSE_S
        if connector.session is session and after_pause and reason not in _ASKED_FOR and "Reset" not in reason:
            connector.stranded = session
        if connector.session is session or connector.interrupted is session:
            connector.interrupted = session if reason in _INTERRUPTIONS or "Reset" in reason else None
        self._vacate(connector, session)
        if name in self._regulator.names:
            self._regulator.cars.end_transaction(name, session.transaction_id, now)
        if was_running and connector.status_at <= report.at:
            self.set_status(connector, "finishing", report.at, report.received_at)

    def _vacate(self, connector: LiveConnector, session: Session) -> None:
        if connector.previous is not None and connector.previous.id == session.id:
            connector.previous = None
        if connector.session is not session:
            return
        connector.session, connector.power_kw, connector.current_a, connector.soc_pct = None, 0.0, None, None
        name, now = connector.name, self._clock.now()
        if control := self._regulator.connector(name, now):
            session.full = control.full
            if control.asleep_since is not None:
                session.held_at = control.asleep_since
            self._regulator.cars.vacate(name, now)
            if REFUSED_TOKEN in control.caps_a:
                self._regulator.chargers.set_cap(name, REFUSED_TOKEN, None, now)

    def abandon(self, session: Session) -> None:
        """Ends a session that is on no connector."""
        _end_provisionally(session, self._clock.now())
        self._book.save(session)

    def limit_unplaced(self, charger: LiveCharger) -> None:
        """Transactions that never name a connector must not pile up."""
        unplaced = [each for each in self._book.open_on(charger.id) if each.connector_id not in charger.connectors]
        for session in unplaced[:-_MAX_UNPLACED]:
            self.abandon(session)

    def start_transaction(self, connector: LiveConnector, *, inherited: bool) -> None:
        """An inherited transaction may have a profile of its own that we know nothing of."""
        if (session := connector.session) is not None and connector.listed:
            self._regulator.cars.start_transaction(
                connector.name,
                self._clock.now(),
                car_id=str(session.id),
                transaction_id=session.transaction_id,
                at=session.started_at,
                inherited=inherited,
            )
            self.apply(connector)

    def apply(self, connector: LiveConnector) -> None:
        """Call after changing the mode, the priority, the need, the departure or the token of its session."""
        if (session := connector.session) is not None and connector.listed:
            name, now = connector.name, self._clock.now()
            self._regulator.cars.steer(
                name,
                now,
                mode=cast(Mode, session.mode),
                priority=session.priority,
                leaves_at=session.deadline,
                awaits="token" if connector.awaits_token and session.token is None else "nothing",
            )
            self._regulator.chargers.set_cap(
                name, REFUSED_TOKEN, None if session.token_status == "accepted" else 0.0, now
            )

    def _occupy(self, connector: LiveConnector, session: Session, *, inherited: bool) -> None:
        session.ended_at = None
        unflag(session, "missing_stop")
        connector.session, connector.previous, connector.trend = session, None, Trend()
        connector.awaits_token, connector.stranded, connector.occupied_at = False, None, self._clock.now()
        _carry_wishes_over(connector)
        self.start_transaction(connector, inherited=inherited)


def _carry_wishes_over(connector: LiveConnector) -> None:
    """A charger that restarts ends its transaction, and begins another for the same car. A pause must outlast that."""
    before, session = connector.interrupted, connector.session
    if before is None or session is None or session.token is None:
        return
    connector.interrupted = None
    is_soon = session.started_at - (before.ended_at or session.started_at) <= _RESTARTS_WITHIN_S
    if before is not session and before.token == session.token and is_soon and session.mode == "smart":
        session.mode, session.priority = before.mode, before.priority
        if before.need_kwh is not None:
            session.need_kwh, session.guaranteed_kwh = map(before.left_of, (before.need_kwh, before.guaranteed_kwh))
        if before.leaves_at is not None and before.leaves_at > session.started_at:
            session.leaves_at = before.leaves_at


def _predates(charger: LiveCharger, event: StatusChanged, session: Session) -> bool:
    """Its time tells nothing if it gave none, or its clock was wrong, or was set back so that the start lies ahead."""
    start = session.reported_start or 0.0
    if event.at == event.received_at or "wrong_clock" in session.flags:
        return False
    return event.at < start and charger.clock.age_s(start, event.received_at) > -_SET_BACK_S


def _is_overtaken(charger: LiveCharger, connector: LiveConnector, report: TransactionReport) -> bool:
    """Whether a message waited in the charger's queue while the connector became free.

    A charger that is back says what holds now, and only then sends what it had queued.
    """
    freed_since = connector.status == "available" and connector.status_at > report.at
    queued_s = charger.clock.age_s(report.at, charger.changed_at)
    return freed_since and queued_s > (_REPLAYED_S if charger.is_past_replay(report) else _QUEUED_S)


def _end_provisionally(session: Session, at: float) -> None:
    session.ended_at = max(session.started_at, at)
    flag(session, "missing_stop")
