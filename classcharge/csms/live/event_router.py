"""Takes each event from the OCPP layer to the part of the site that it concerns."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from classcharge.clock import Clock
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import ChargerNote, LiveCharger
from classcharge.csms.contract import events
from classcharge.csms.contract.events import Answer, Event
from classcharge.csms.contract.ports import Admission
from classcharge.csms.control.limits import Limits
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.foreign_profiles import ForeignProfiles
from classcharge.csms.operations import Operations
from classcharge.csms.transactions.booking import Booking
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.csms.transactions.tokens import Tokens
from classcharge.errors import InputError, UnavailableError

_DONE = Answer()


@dataclass(eq=False)
class EventRouter:
    """The site's `Backend`. Any event may come again: after a failed commit, or in a replay for a new leader."""

    _registry: ChargerRegistry
    _tokens: Tokens
    _booking: Booking
    _occupancy: Occupancy
    _control: ControlLoop
    _foreign: ForeignProfiles
    _limits: Limits
    _operations: Operations
    _alarms: Alarms
    _clock: Clock

    async def admission(self, charger_id: str) -> Admission | None:
        return self._registry.admission(charger_id)

    async def handle(self, event: Event) -> Answer:
        charger = self._registry.chargers.get(event.charger_id)
        if isinstance(event, events.TransactionReport):
            if charger is None:
                raise UnavailableError("the charger is no longer part of the site")
            return await self._booking.report(charger, event)
        if isinstance(event, events.Refused):
            self._registry.refused(event)
        elif charger is None:
            if isinstance(event, events.Disconnected | events.Booted):
                self._control.link_down(event.charger_id)
            return Answer(token_status="invalid", accepted=False)
        elif isinstance(event, events.TokenPresented):
            accept_any = self._registry.site.authorization.accept_any_token
            return self._tokens.judge(event.token, event.received_at, accept_any=accept_any)
        elif isinstance(event, events.NeedsDeclared):
            return await self._needs(charger, event)
        else:
            self._note(charger, event)
        return _DONE

    def _note(self, charger: LiveCharger, event: Event) -> None:
        match event:
            case events.StatusChanged():
                self._status(charger, event)
            case events.Metered():
                self._booking.metered(charger, event)
            case events.Connected():
                self._connected(charger, event)
            case events.Disconnected() if event.link_id == charger.link_id:
                charger.link_id, charger.changed_at = None, event.received_at
                charger.notes.append(ChargerNote(event.received_at, "disconnected", event.reason))
                self._lose_control(charger)
            case events.Booted():
                self._booted(charger, event)
            case events.Ready() if event.link_id == charger.link_id:
                self._ready(charger, event)
            case events.ExternalLimit():
                self._external_limit(charger, event)
            case events.Notice():
                charger.notes.append(ChargerNote(event.received_at, event.kind, event.detail))
                if event.alarming:
                    self._alarms.incident(Alarm(event.kind, charger.id, f"{charger.id}: {event.detail}"))

    def _connected(self, charger: LiveCharger, event: events.Connected) -> None:
        self._lose_control(charger)
        charger.link_id, charger.version = event.link_id, event.version
        charger.changed_at, charger.refusal, charger.booted = event.received_at, None, False
        for name in self._control.names_of(charger.id):
            self._control.regulator.chargers.see_connection(name, self._clock.now())
        if event.password_index is not None:
            self._registry.passwords.used(charger.settings, event.password_index)

    def _booted(self, charger: LiveCharger, event: events.Booted) -> None:
        replaced = charger.vendor and (charger.vendor, charger.serial) != (event.vendor, event.serial)
        charger.vendor, charger.model, charger.booted = event.vendor, event.model, True
        charger.firmware, charger.serial = event.firmware, event.serial
        self._lose_control(charger)
        # Other hardware under the same id holds none of our profiles, and may hold those of others.
        for name in self._control.names_of(charger.id) if replaced else ():
            self._control.regulator.chargers.see_cleared(name, self._clock.now())
            self._control.regulator.chargers.set_foreign(name, True, self._clock.now())

    def _lose_control(self, charger: LiveCharger) -> None:
        charger.ready = False
        self._foreign.stop(charger.id)
        self._control.link_down(charger.id)

    def _ready(self, charger: LiveCharger, event: events.Ready) -> None:
        was_ready, now = charger.ready, self._clock.now()
        charger.ready, charger.dialect, charger.max_stack_level = True, event.dialect, event.max_stack_level
        self._registry.record(charger)
        for name in self._control.names_of(charger.id):
            self._control.link_up(name, event.dialect, charger.settings.connectors)
            if event.cleared_profiles:
                self._control.regulator.chargers.see_cleared(name, now)
                self._control.regulator.chargers.set_foreign(name, False, now)
        for connector in charger.connectors.values():
            self._control.shut_off(charger.id, connector.id)
            self._occupancy.offer_start(connector, charger)
        if not was_ready:
            self._foreign.check(charger)

    def _status(self, charger: LiveCharger, event: events.StatusChanged) -> None:
        if event.at != event.received_at:  # Otherwise it gave no time.
            known = charger.connectors.get(event.connector_id)
            control = self._control.regulator.connector(f"{charger.id}/{event.connector_id}", self._clock.now())
            changed = known is not None and known.status != event.status and charger.is_past_replay(event)
            stranger = control is not None and control.foreign and not charger.booted
            self._booking.stamped(charger, event.at, event.received_at, is_news=changed or stranger)
        if connector := self._registry.reported(charger, event.connector_id):
            self._occupancy.status_changed(charger, connector, event)
            self._occupancy.offer_start(connector, charger)
        elif event.connector_id == 0:
            charger.error = event.error or ("Faulted" if event.status == "faulted" else None)

    def _external_limit(self, charger: LiveCharger, event: events.ExternalLimit) -> None:
        listed = [each for each in charger.connectors.values() if each.listed and event.connector_id in (0, each.id)]
        shift_s, source = charger.clock.offset_s, f"{event.source[:20]}{'' if event.connector_id else ' (charger)'}"
        # A limit on the whole charger holds for the sum of its connectors.
        steps = [(at - shift_s, limit and limit / len(listed)) for at, limit in event.limit_a if listed]
        for connector in listed:
            self._limits.set(connector.name, Limits.EXTERNAL + source, steps)

    async def _needs(self, charger: LiveCharger, event: events.NeedsDeclared) -> Answer:
        connector = charger.connectors.get(event.connector_id)
        if connector is None or connector.session is None:
            return Answer(accepted=False)
        if connector.listed:
            currents_a = event.min_current_a, event.max_current_a
            self._control.regulator.cars.declare_currents(connector.name, *currents_a, self._clock.now())
        leaves_at = event.leaves_at and event.leaves_at - charger.clock.offset_s
        declare = partial(self._operations.declare, charger.id, connector.id, energy_kwh=event.energy_kwh)
        for departure in (leaves_at, None):
            with suppress(InputError):
                await declare(leaves_at=departure)
                break
        return _DONE
