"""Takes each event from the OCPP layer to the part of the site that it concerns."""

from dataclasses import dataclass, replace

from classcharge.clock import Clock
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import ChargerNote, LiveCharger
from classcharge.csms.commissioning import Commissioning
from classcharge.csms.contract import events
from classcharge.csms.contract.events import Answer, Event
from classcharge.csms.contract.ports import Admission
from classcharge.csms.control.limits import Limits
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.foreign_profiles import ForeignProfiles
from classcharge.csms.live import fault_reports
from classcharge.csms.live.charger_health import ChargerHealth
from classcharge.csms.live.declarations import Declarations
from classcharge.csms.transactions.booking import Booking
from classcharge.csms.transactions.cost_display import CostDisplay
from classcharge.csms.transactions.gaps import Gaps
from classcharge.csms.transactions.local_lists import LocalLists
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.csms.transactions.refused_tokens import RefusedTokens
from classcharge.csms.transactions.session_book import SessionBook
from classcharge.csms.transactions.tokens import Tokens
from classcharge.csms.upstream.links import UpstreamLinks
from classcharge.errors import UnavailableError

_DONE = Answer()


@dataclass(eq=False)
class EventRouter:
    """The site's `Backend`. Any event may come again: after a failed commit, or in a replay for a new leader."""

    _registry: ChargerRegistry
    _tokens: Tokens
    _refused_tokens: RefusedTokens
    _local_lists: LocalLists
    _book: SessionBook
    _booking: Booking
    _gaps: Gaps
    _costs: CostDisplay
    _occupancy: Occupancy
    _control: ControlLoop
    _foreign: ForeignProfiles
    _limits: Limits
    _declarations: Declarations
    _commissioning: Commissioning
    _upstream: UpstreamLinks
    _health: ChargerHealth
    _alarms: Alarms
    _clock: Clock

    async def admission(self, charger_id: str) -> Admission | None:
        return self._registry.admission(charger_id)

    async def handle(self, event: Event) -> Answer:
        charger = self._registry.chargers.get(event.charger_id)
        if charger is not None:
            self._health.hear(charger.id)
        if isinstance(event, events.TransactionReport):
            if charger is None:
                raise UnavailableError("the charger is no longer part of the site")
            return await self._report(charger, event)
        if isinstance(event, events.Refused):
            self._registry.refused(event)
        elif charger is None:
            if isinstance(event, events.Disconnected | events.Booted):
                self._control.link_down(event.charger_id)
            return Answer(token_status="invalid", accepted=False)
        elif isinstance(event, events.TokenPresented):
            return await self._authorise(charger, event)
        elif isinstance(event, events.NeedsDeclared):
            return Answer(accepted=await self._declarations.take(charger, event))
        elif isinstance(event, events.ChargerCall):
            return Answer(reply=await self._upstream.pass_on(charger, event))
        else:
            self._note(charger, event)
            self._upstream.see(event)
            if isinstance(event, events.Metered) and event.signed:
                await self._booking.signed.metered(charger, event)
        return _DONE

    async def _authorise(self, charger: LiveCharger, event: events.TokenPresented) -> Answer:
        await self._tokens.learn_type(event.token, event.token_type)
        answer = self._booking.judge(charger, event.token, event.received_at)
        self._refused_tokens.see(charger, event.token, answer.token_status, event.received_at)
        return answer

    async def _report(self, charger: LiveCharger, report: events.TransactionReport) -> Answer:
        answer = await self._booking.report(charger, report)
        if report.token is not None:
            await self._tokens.learn_type(report.token, report.token_type)
        if report.token is not None and report.kind != "ended":
            self._refused_tokens.see(charger, report.token, answer.token_status, report.received_at)
        if report.sequence is None or (session := self._book.recall(report)) is None:
            return answer
        self._gaps.see_message(charger, session, report.sequence)
        if charger.passed_on:  # The price is its backend's.
            return answer
        if session.ended_at is None and not report.offline:
            self._costs.update(charger, session)
        return replace(answer, cost=self._costs.cost(session)) if report.kind == "ended" else answer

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
            case events.Notice(fault_id=str(fault_id)):
                fault_reports.see_fault(charger, fault_id, event)
                self._registry.record(charger)
            case events.Notice():
                charger.notes.append(ChargerNote(event.received_at, event.kind, event.detail))
                if event.alarming:
                    self._alarms.incident(Alarm(event.kind, charger.id, f"{charger.id}: {event.detail}"))

    def _connected(self, charger: LiveCharger, event: events.Connected) -> None:
        if charger.awaited:
            self._commissioning.see_first_connection(charger)
        self._commissioning.see_admission(charger, observe_only=event.observe_only)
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
        fault_reports.see_boot(charger, event.received_at)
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
            self._local_lists.check(charger)
            self._gaps.see_connection(charger)

    def _status(self, charger: LiveCharger, event: events.StatusChanged) -> None:
        if event.at != event.received_at:  # Otherwise it gave no time.
            known = charger.connectors.get(event.connector_id)
            control = self._control.regulator.connector(f"{charger.id}/{event.connector_id}", self._clock.now())
            changed = known is not None and known.status != event.status and charger.is_past_replay(event)
            stranger = control is not None and control.foreign and not charger.booted
            self._booking.stamped(charger, event.at, event.received_at, is_news=changed or stranger)
        connector, faults = self._registry.reported(charger, event.connector_id), charger.faults
        if connector or event.connector_id == 0:
            fault_reports.see_status(charger, event)
        if charger.faults != faults:
            self._registry.record(charger)
        if connector:
            self._occupancy.status_changed(charger, connector, event)
            self._occupancy.offer_start(connector, charger)

    def _external_limit(self, charger: LiveCharger, event: events.ExternalLimit) -> None:
        listed = [each for each in charger.connectors.values() if each.listed and event.connector_id in (0, each.id)]
        shift_s, source = charger.clock.offset_s, f"{event.source[:20]}{'' if event.connector_id else ' (charger)'}"
        # A limit on the whole charger holds for the sum of its connectors.
        steps = [(at - shift_s, limit and limit / len(listed)) for at, limit in event.limit_a if listed]
        for connector in listed:
            self._limits.set(connector.name, Limits.EXTERNAL + source, steps)
