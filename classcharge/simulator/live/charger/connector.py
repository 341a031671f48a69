"""One connector: the car on it, its transaction and the current that flows."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

from classcharge.simulator.live.cars import Car, PluggedCar
from classcharge.simulator.live.charger.collected import CollectedReadings
from classcharge.simulator.live.charger.metering import ConnectorMeter
from classcharge.simulator.live.charger.outbox import Outbox
from classcharge.simulator.live.charger.profiles import ProfileRefusedError
from classcharge.simulator.live.charger.settings import Settings
from classcharge.simulator.live.charger.smart_charging import SmartCharging
from classcharge.simulator.live.charger.state import (
    CARD,
    NO_TOKEN,
    EvseState,
    Reservation,
    Session,
    ShownCosts,
    Start,
    StationState,
    Transaction,
)
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.timers import MovableTimer

_ANY_CAR = Car()
_BACKLOG = 30
_BACKLOG_SAMPLE_S = 300


class ConnectorReports(Protocol):
    """The messages about a connector, which each OCPP version implements."""

    def send_status(self, connector_id: int, status: str) -> None: ...
    def report_change(self, connector: "SimulatedConnector", before: str) -> None: ...
    def report_start(self, connector: "SimulatedConnector", transaction: Transaction) -> None: ...
    def report_authorized(self, connector: "SimulatedConnector", transaction: Transaction) -> None: ...
    def report_sample(self, connector: "SimulatedConnector", context: str) -> None: ...
    def report_stop(self, connector: "SimulatedConnector", transaction: Transaction, reason: str) -> None: ...
    def report_expiry(self, reservation: Reservation) -> None: ...
    def report_need(self, connector: "SimulatedConnector") -> None: ...
    def report_ev_schedule(self, connector: "SimulatedConnector", limits_a: Mapping[int, float]) -> None: ...


class ConnectorContext(NamedTuple):
    """What the connectors of a charger use of its other parts."""

    grid: Grid
    settings: Settings
    smart_charging: SmartCharging
    outbox: Outbox
    reports: Callable[[], ConnectorReports]
    authorize: Callable[[Start, Callable[[], None]], None]
    on_start: Callable[[], None]
    on_stop: Callable[[], None]


class SimulatedConnector(EvseState):
    def __init__(self, station: StationState, connector_id: int, register_kwh: float, context: ConnectorContext):
        super().__init__(station, connector_id, register_kwh)
        self.status = "Available"
        """A ChargePointStatus of OCPP 1.6, on both versions."""
        self.status_since = -math.inf
        self.reservation: Reservation | None = None
        self.operative = True
        self.declared_kwh: float | None = None
        """What is left of the need that the driver declared."""
        self.declared_departure: float | None = None
        self.on_confirmed: Callable[[], None] | None = None
        """Called when the central system confirms a transaction of the car that is plugged in."""
        self.stopped_for: str | None = None
        """Why the last transaction of the car that is plugged in ended."""
        self.display = ShownCosts()
        """Of the running transaction, or the last."""
        self.ev_answers: list[tuple[str, str]] = []
        """The action and the reply's status, for each need and schedule of a car that has been answered."""
        self.grid_phases = station.wiring.grid_phases(connector_id)
        self.meter = ConnectorMeter(self, self.book_energy)
        self.collected = CollectedReadings(station, self.meter, context.settings)
        self._context, self._profiles = context, context.smart_charging
        self._token: Start | None = None
        self._pending_start: tuple[Start, float] | None = None
        self._awaiting_offer: Start | None = None
        """Authorized, on a charger whose transactions begin with the energy."""
        self._specified_a = math.inf
        self._excess_a = 0.0
        self._booked_at = self._sampled_at = station.clock.now()
        self._change = MovableTimer(station.clock, self.refresh)
        self._sampling = MovableTimer(station.clock, self._sample)

    @property
    def limit_a(self) -> float:
        """The limit that OCPP puts in force. On an idle connector: for a transaction that starts now."""
        return self._profiles.specified(self, self.station.clock.now()).current_a

    @property
    def wanted_kw(self) -> float:
        """What its car would take with no limit."""
        if self.plugged is None or not (self.authorized or self._awaiting_offer):
            return 0.0
        return self.plugged.demand()[0] * self.plugged.phases * self.station.voltage_v / 1000

    def plug(
        self,
        car: Car = _ANY_CAR,
        token: str | None = "SIM",
        declared_kwh: float | None = None,
        declared_departure: float | None = None,
        *,
        token_type: str = CARD,
    ) -> PluggedCar:
        """A driver plugs in and shows a token; without one the car waits for `show_token` or a remote start."""
        station, now = self.station, self.station.clock.now()
        if self.plugged is not None:
            raise ValueError(f"connector {self.id} of {station.id} has a car already")
        self.plugged = plugged = PluggedCar(
            replace(car, reaction_s=car.reaction_s + station.personality.reaction_s),
            now,
            rating_a=station.wiring.max_current_a,
            wired_phases=station.wiring.phases,
            voltage_v=station.voltage_v,
        )
        self._token = None if token is None else Start(token, token_type=token_type)
        self.declared_kwh, self.declared_departure = declared_kwh, declared_departure
        self.refresh()
        pending, self._pending_start = self._pending_start, None
        if pending is not None and now <= pending[1]:
            self._admit(pending[0], plugged)
        else:
            self.notice_car()
        return plugged

    def unplug(self) -> None:
        self.stop("EVDisconnected")
        self.plugged = self.on_confirmed = self.stopped_for = self._token = None
        self.refresh()

    def notice_car(self) -> None:
        """Act on the car that is there, as at plug-in and when the power returns."""
        waits = self.plugged is not None and self.transaction is None
        if waits and self._context.settings.start_point == "EVConnected" and self._in_service:
            self._begin(NO_TOKEN)
        self.show_token()

    def return_to_service(self) -> None:
        """A fault or a Pending boot is over. A driver who has waited shows the token again."""
        self.refresh()
        if self._in_service and not (self.authorized or self.stopped_for or self._awaiting_offer):
            self.notice_car()

    def show_token(self, token: str | None = None, token_type: str = CARD) -> None:
        """The driver of the car that is plugged in shows this token, or the last one again."""
        if token is not None:
            self._token = Start(token, token_type=token_type)
        if self.plugged is not None and self._token is not None and not self.station.pending:
            self._context.authorize(self._token, partial(self._admit, self._token, self.plugged))

    def declare_need(self, energy_kwh: float, departure: float | None = None) -> None:
        """The car states its need, as by ISO 15118. Only 2.0.1 can pass it on."""
        self.declared_kwh, self.declared_departure = energy_kwh, departure
        self._context.reports().report_need(self)

    def propose_schedule(self, limits_a: Mapping[int, float]) -> None:
        """The car states the current that it plans to draw from each second on. It still keeps to the offer."""
        self._context.reports().report_ev_schedule(self, limits_a)

    def report_stray_status(self, status: str) -> None:
        """Send a StatusNotification that need not be true. Nothing else changes."""
        self._context.reports().send_status(self.id, status)

    def admits(self, token: str) -> bool:
        """Whether a transaction may begin, or be authorized, with this token."""
        if self.authorized or not self._in_service:
            return False
        return self.reservation is None or self.reservation.token == token

    def start_remotely(self, start: Start) -> None:
        if self.plugged is None:
            self._pending_start = start, self.station.clock.now() + self._context.settings.number("ConnectionTimeOut")
        else:
            self._admit(start, self.plugged)

    def stop(self, reason: str) -> None:
        """End the transaction, if there is one, with a Reason of OCPP 1.6."""
        station, session, transaction = self.station, self.session, self.transaction
        self._awaiting_offer = None
        if session is None or transaction is None or self.plugged is None:
            return
        session.ended_at = self.book_energy()
        self.plugged.cut_off(session.ended_at)
        self.meter.update_register()
        if station.personality.sends_stop:
            self._context.reports().report_stop(self, transaction, reason)
        self.session = self.transaction = None
        self.stopped_for, self._specified_a, self.unlimited_until = reason, math.inf, -math.inf
        self._sampling.cancel()
        self.collected.end()
        self._profiles.remove(self._profiles.matching(connector_id=self.id, purpose="TxProfile"))
        self._context.on_stop()

    def confirmed(self, transaction: Transaction, *, accepted: bool) -> None:
        """The central system has answered the start of a transaction."""
        if transaction is not self.transaction:
            return
        if not accepted:
            self.station.tokens_refused += 1
            self.stop("DeAuthorized")
        elif self.on_confirmed is not None:
            self.on_confirmed()

    def book_energy(self) -> float:
        """Add the energy since the last call to the register, the session and the car. Returns the time."""
        now = self.station.clock.now()
        if self.power_kw and self.session is not None and self.plugged is not None:
            energy_kwh = self.power_kw * (now - self._booked_at) / 3600
            self.register_kwh += energy_kwh
            self.session.energy_kwh += energy_kwh
            self.plugged.remaining_kwh -= energy_kwh
            if self.declared_kwh is not None:
                self.declared_kwh = max(0.0, self.declared_kwh - energy_kwh)
        self._booked_at = now
        return now

    def refresh(self) -> None:
        """Recompute the current and the status, and schedule their next change."""
        starts_at = self._begin_if_offered(self.station.clock.now())
        now = self.book_energy()
        if self.plugged is not None and self._faulted:
            self.plugged.cut_off(now)
        if self.authorized and self.plugged is not None and not self._faulted:
            self._change.set(self._charge(self.plugged, now))
            if self._stop_on_zero():
                return
            status = "Charging" if self.current_a else "SuspendedEV" if self.offered_a else "SuspendedEVSE"
        else:
            self.offered_a = 0.0
            self._draw(0.0, 0, 0.0)
            if self.reservation is not None and now >= self.reservation.expires_at:
                self._context.reports().report_expiry(self.reservation)
                self.reservation = None
            self._change.set(min(starts_at, self.reservation.expires_at if self.reservation else math.inf))
            status = self._idle_status()
        if status != self.status:
            before, self.status, self.status_since = self.status, status, now
            self._context.reports().report_change(self, before)

    def apply_settings(self) -> None:
        self._schedule_sample()
        if self._awaiting_offer is not None:
            self.refresh()

    def close(self) -> None:
        self._change.cancel()
        self._sampling.cancel()
        self.collected.end()

    @property
    def _faulted(self) -> bool:
        return self.station.is_faulted(self.id) or self.station.is_faulted(0)

    @property
    def _in_service(self) -> bool:
        return self.operative and self.station.powered and not (self.station.pending or self._faulted)

    def _admit(self, start: Start, plugged: PluggedCar) -> None:
        """A token has been accepted for this car."""
        if plugged is not self.plugged or not self.admits(start.token):
            return
        if self.session is not None and self.transaction is not None:
            self.session.token, self.transaction.start = start.token, start
            self.transaction.reservation_id = self._use_reservation()
            self._context.reports().report_authorized(self, self.transaction)
            self._start_charging(start)
        elif self._context.settings.start_point == "EnergyTransfer":
            self._awaiting_offer, self.stopped_for = start, None
            self.refresh()
        else:
            self._begin(start)

    def _begin_if_offered(self, now: float) -> float:
        """Begin the transaction that waits for current, if it can. Returns when to look again."""
        start = self._awaiting_offer
        if start is None or not self.admits(start.token):
            return math.inf
        offered = self._profiles.offered(self, self._profiles.specified(self, now), now)
        if not offered.current_a and self._context.settings.start_point == "EnergyTransfer":
            return offered.until
        self._begin(start)
        return math.inf

    def _begin(self, start: Start) -> None:
        station = self.station
        if station.personality.register_restarts:
            self.register_kwh = 0.0
        self.session = Session(station.id, self.id, start.token, self.book_energy())
        station.sessions.append(self.session)
        defaults = self._profiles.matching(purpose="TxDefaultProfile")
        self.transaction = Transaction(start, None if start is NO_TOKEN else self._use_reservation(), defaults)
        self.stopped_for = self._awaiting_offer = None
        self.display = self.transaction.display
        self.meter.update_register()
        self.collected.begin()
        self._context.reports().report_start(self, self.transaction)
        self._start_charging(start)
        self._schedule_sample()

    def _use_reservation(self) -> int | None:
        reservation, self.reservation = self.reservation, None
        return reservation.id if reservation else None

    def _start_charging(self, start: Start) -> None:
        if start.profile is not None:
            with suppress(ProfileRefusedError):
                self._profiles.install(start.profile, self.id, remote_start=True)
        self._context.on_start()

    def _stop_on_zero(self) -> bool:
        """Returns whether the charger has ended the transaction in place of a pause."""
        if self.transaction is None:
            return False
        self.transaction.had_offer |= self.offered_a > 0
        paused = self.transaction.had_offer and not self.offered_a and not self._specified_a
        if stops := paused and self.station.personality.stops_on_zero:
            self.stop("Other")
        return stops

    def _charge(self, plugged: PluggedCar, now: float) -> float:
        """Set the current from the limit and the car's demand. Returns when it may next change."""
        station = self.station
        specified = self._profiles.specified(self, now)
        if station.personality.ignores_first_limit_after_pause and specified.current_a and not self._specified_a:
            self.unlimited_until = math.inf
        offered = self._profiles.offered(self, specified, now)
        self._specified_a, self.offered_a = specified.current_a, offered.current_a
        current_a = plugged.current_a(offered.current_a, now)
        at_fault = offered.current_a > specified.current_a or self._excess_a or station.personality.reaction_s
        excess_a = max(0.0, current_a - specified.current_a) if at_fault else 0.0
        self._draw(current_a, min(plugged.phases, offered.phases), excess_a)
        tapers_at = now + 3600 * plugged.demand()[1] / self.power_kw if current_a else math.inf
        return min(specified.until, offered.until, plugged.follows_at, tapers_at)

    def _draw(self, current_a: float, phases: int, excess_a: float) -> None:
        grid, circuit = self._context.grid, self.station.wiring.circuit
        if phases != self.phases_used and self.current_a:
            grid.draw(circuit, self.grid_phases[: self.phases_used], -self.current_a, -self._excess_a)
            self.current_a = self._excess_a = 0.0
        if current_a != self.current_a or excess_a != self._excess_a:
            grid.draw(circuit, self.grid_phases[:phases], current_a - self.current_a, excess_a - self._excess_a)
        self.current_a, self.phases_used, self._excess_a = current_a, phases, excess_a
        self.power_kw = current_a * phases * self.station.voltage_v / 1000

    def _idle_status(self) -> str:
        """On 1.6 a fault of the whole charger shows on connector 0 alone."""
        if self.station.is_faulted(self.id) or (self._faulted and self.station.version == "2.0.1"):
            return "Faulted"
        if self.authorized:
            return "SuspendedEVSE"
        if not self.operative:
            return "Unavailable"
        if self.plugged is not None:
            return "Finishing" if self.stopped_for else "Preparing"
        return "Reserved" if self.reservation else "Available"

    def _schedule_sample(self) -> None:
        interval_s, now = self._context.settings.sample_interval_s, self.station.clock.now()
        if not (interval_s and self.session):
            self._sampling.cancel()
        elif (phase := self.station.sample_phase) is None:
            self._sampling.set(math.floor(now) + interval_s)
        else:
            self._sampling.set((math.floor((now + 0.001) / interval_s - phase) + 1 + phase) * interval_s)

    def _sample(self) -> None:
        now = self.station.clock.now()
        if self._context.outbox.backlog < _BACKLOG or now - self._sampled_at >= _BACKLOG_SAMPLE_S:
            self._sampled_at = now
            self._context.reports().report_sample(self, "Sample.Periodic")
        self._schedule_sample()
