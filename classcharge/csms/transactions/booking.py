"""Books transaction messages into sessions. A message that comes twice, late or out of order counts once."""

import asyncio
from dataclasses import dataclass, field, replace

from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.billing.quarters import move_start
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveCharger, LiveConnector
from classcharge.csms.contract.events import Answer, Metered, Sample, TokenStatus, TransactionReport
from classcharge.csms.contract.session import Session
from classcharge.csms.planning.planner import Planner
from classcharge.csms.store.changes import Append
from classcharge.csms.transactions import energy_register
from classcharge.csms.transactions.energy_register import RegisterStep, flag, unflag
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.csms.transactions.sampling import Sampler
from classcharge.csms.transactions.session_book import CURVES, SessionBook
from classcharge.csms.transactions.session_energy import SessionEnergy
from classcharge.csms.transactions.signed_booking import SignedBooking
from classcharge.csms.transactions.tokens import Tokens, folded

_FRESH_S = 120.0
_MAX_SEQUENCE_RUNS = 50
_DAY_S = 86_400
_FLOWED_KWH = 0.01
_PLAIN = Answer()


@dataclass(eq=False)
class Booking:
    """Answers a transaction message only once its session is durable. Give it one charger's messages in order."""

    _registry: ChargerRegistry
    _tokens: Tokens
    _book: SessionBook
    _occupancy: Occupancy
    _sampler: Sampler
    _accounts: Accounts
    _planner: Planner
    signed: SignedBooking
    _energy: SessionEnergy = field(init=False)

    def __post_init__(self) -> None:
        self._energy = SessionEnergy(self._accounts.charge)

    async def report(self, charger: LiveCharger, report: TransactionReport) -> Answer:
        """Returns once the session is durable. A repeat saves it again, since the first try may have failed."""
        rated_kw = charger.rated_kw
        session = self._book.recall(report) or await self._book.find(report, rated_kw, charger.settings.energy_scale)
        if report.samples and not report.offline and report.kind == "updated":
            self._sampler.time(charger, report.samples[-1].at, report.received_at)
        elif "unreadable_time" not in report.flags:
            is_news = session is None and report.kind == "started" and not report.offline
            self.stamped(charger, report.at, report.received_at, is_news=is_news and charger.is_past_replay(report))
        if session is None:
            session = self._book.create(report, charger.clock.believed(report.at, report.received_at))
            session.serial = charger.serial
            flag(session, "missing_start")
        if session.erased_holder is not None:
            report = replace(report, token=None)
        if session.connector_id is None:
            # 2.0.1 names the connector only once, and we may have missed that.
            missed = report.kind == "updated" and "missing_start" in session.flags
            unnamed = missed and report.connector_id is None
            session.connector_id = _only_candidate(charger) if unnamed else report.connector_id
        if report.flags:
            flag(session, *report.flags)
        if report.sequence is not None:
            _note_sequence(session, report.sequence)
        connector = self._registry.reported(charger, session.connector_id)
        answer = self._authorise(charger, session, connector, report) if report.token is not None else _PLAIN
        if report.kind == "started" and session.reported_start is None:
            self._start(charger, session, report, rated_kw)
        logged = [] if session.stopped else self._count(charger, session, connector, report, rated_kw)
        if report.kind == "ended":
            logged += self._stop(charger, session, connector, report, rated_kw)
        elif not session.stopped:
            self._follow(charger, session, connector, report)
        if session.stopped:
            (flag if len(session.sequences) > 2 else unflag)(session, "missing_events")
        if report.signed or report.kind != "updated":
            logged += await self.signed.report(session, report)
        await self._book.save(session, *logged)
        return replace(answer, transaction_id=session.id) if report.kind == "started" else answer

    def stamped(self, charger: LiveCharger, at: float, received_at: float, *, is_news: bool = False) -> None:
        """Takes note of a time that may be an old one, though less likely so if it `is_news`."""
        if charger.clock.shows_offset(at, received_at):
            self._sampler.time(charger, at, received_at)
        elif is_news:
            self._sampler.suspect_clock(charger, at, received_at)

    def metered(self, charger: LiveCharger, event: Metered) -> asyncio.Future[None] | None:
        """Readings that name no transaction count for the running session only as far as they fit its register."""
        connector = self._registry.reported(charger, event.connector_id)
        if connector is None or not event.samples:
            return None
        last = event.samples[-1]
        self._sampler.time(charger, last.at, event.received_at)
        self._sampler.take(charger, connector, event.samples, event.received_at)
        session, rated_kw = connector.session, charger.rated_kw
        if session is None:
            return None
        if last.energy_kwh is not None:
            if not energy_register.follows(session, last.energy_kwh * charger.settings.energy_scale, last.at, rated_kw):
                return None
        elif any(sample.energy_kwh is not None for sample in event.samples):
            return None
        return self._book.save(session, *self._count(charger, session, connector, event, rated_kw))

    def judge(self, charger: LiveCharger, token: str, now: float) -> Answer:
        """A token of a charger that is passed on counts as accepted until `revise` says otherwise."""
        if charger.passed_on:
            return _PLAIN
        accept_any = self._registry.site.authorization.accept_any_token
        return self._tokens.judge(token, now, accept_any=accept_any, charger_id=charger.id)

    def revise(self, charger: LiveCharger, transaction_id: str, token: str, status: TokenStatus) -> None:
        """Takes a later verdict on the token of a session that may still be running."""
        for session in self._book.open_on(charger.id):
            is_meant = (session.transaction_id, session.token) == (transaction_id, folded(token))
            if is_meant and session.token_status != status:
                session.token_status = status
                (unflag if status == "accepted" else flag)(session, "token_refused")
                connector = self._registry.reported(charger, session.connector_id)
                if connector is not None and connector.session is session:
                    self._occupancy.authorised(connector)
                self._book.save(session)

    def _authorise(
        self, charger: LiveCharger, session: Session, connector: LiveConnector | None, report: TransactionReport
    ) -> Answer:
        site, name = self._registry.site, folded(report.token or "")
        answer = self.judge(charger, name, report.received_at)
        if charger.passed_on and session.token == name:
            return answer
        if session.token is not None and (session.token_status == "accepted" or report.kind == "ended"):
            repeated = report.kind == "started" and name == session.token
            return replace(answer, token_status="accepted") if repeated else answer
        session.token, session.token_status = name, answer.token_status
        (unflag if answer.token_status == "accepted" else flag)(session, "token_refused")
        if (
            token := self._tokens.with_needs(name, session.started_at, site.zone)
        ) and answer.token_status == "accepted":
            session.priority = token.priority if session.priority is None else session.priority
            if not session.need_kwh:
                session.need_kwh, session.guaranteed_kwh = token.energy_kwh, token.guaranteed_kwh
            session.leaves_at = session.leaves_at or token.leaves_at(session.started_at, site.zone)
            if session.leaves_at is not None:
                self._planner.replan()
        if connector is not None and connector.session is session:
            self._occupancy.authorised(connector)
        return answer

    def _start(self, charger: LiveCharger, session: Session, report: TransactionReport, rated_kw: float) -> None:
        unflag(session, "missing_start")
        session.reported_start = report.at
        move_start(session, min(self._instant(charger, session, report), session.ended_at or float("inf")))
        if report.register_kwh is not None:
            session.start_register_kwh = report.register_kwh * charger.settings.energy_scale
            if session.register_kwh is None:
                energy_register.read(session, session.start_register_kwh, report.at, rated_kw)
        if session.stopped:
            self._energy.settle(session, rated_kw)
            self._planner.ended(session)

    def _count(
        self,
        charger: LiveCharger,
        session: Session,
        connector: LiveConnector | None,
        event: TransactionReport | Metered,
        rated_kw: float,
    ) -> list[Append]:
        """Books the samples, and returns the first of each minute for the session's curve."""
        logged, is_stop = [], isinstance(event, TransactionReport) and event.kind == "ended"
        for sample in event.samples:
            if is_stop and session.register_at is not None and sample.at < session.register_at:
                continue  # A repeat, which may date from before a restart of the register.
            known = [it for it in (session.register_at, session.power_at, session.interval_at) if it is not None]
            at, before_at = charger.clock.believed(sample.at, event.received_at), max(known, default=None)
            power_kw = self._book_sample(charger, session, sample, at, rated_kw)
            if before_at is None or sample.at // 60 > before_at // 60:
                limit_a = self._sampler.limit_a(connector, at) if connector and connector.session is session else None
                if connector and limit_a == 0:
                    self._occupancy.hold_back(connector)
                point = power_kw and round(power_kw, 3), round(session.energy_kwh, 3), limit_a, sample.energy_kwh
                logged.append(CURVES.append(session.id, at, point))
        return logged

    def _book_sample(
        self, charger: LiveCharger, session: Session, sample: Sample, at: float, rated_kw: float
    ) -> float | None:
        """Returns its power, for the curve."""
        scale, step, power_kw = charger.settings.energy_scale, RegisterStep(), self._sampler.power_kw(charger, sample)
        paused = power_kw == 0 and bool(session.power_kw)
        elapsed_s = sample.at - (session.register_at or sample.at)
        if sample.indirect:
            flag(session, "indirect_reading")
        if sample.energy_kwh is not None:
            step = self._energy.register(session, sample.energy_kwh * scale, sample.at, at, rated_kw)
        if sample.interval_kwh is not None:
            self._energy.interval(session, sample.interval_kwh * scale, sample.at, at, rated_kw)
        if power_kw is not None:
            self._energy.power(session, power_kw, sample.at, at)
        if power_kw or paused or sample.energy_kwh is None or elapsed_s <= 0:
            return power_kw
        if step.kwh > 0 and step.span_s > 0:
            if power_kw == 0:
                self._energy.doubt_power(session, step)
            return step.kwh * 3600 / step.span_s
        # A register that moves in large steps says nothing between them.
        stepwise = session.last_step and not energy_register.is_possible(session.last_step[0], elapsed_s, rated_kw)
        return power_kw if stepwise else 0.0

    def _stop(
        self,
        charger: LiveCharger,
        session: Session,
        connector: LiveConnector | None,
        report: TransactionReport,
        rated_kw: float,
    ) -> list[Append]:
        """Returns a last point for the curve, if the total has come out below it."""
        register_kwh = None if report.register_kwh is None else report.register_kwh * charger.settings.energy_scale
        if session.stopped:
            if register_kwh != session.stop_register_kwh:
                flag(session, "conflicting_stop")
            return []
        session.ended_at = max(session.started_at, self._instant(charger, session, report))
        # A clock that is days behind looks like a late message at first, and would put the session in another month.
        behind_s = session.ended_at - report.at
        lasted_s = report.at - session.started_at
        if session.started_at == session.reported_start and behind_s > _DAY_S and 0 <= lasted_s < behind_s:
            move_start(session, session.ended_at - lasted_s)
        session.stopped, session.reported_stop, session.stop_reason = True, report.at, report.reason
        session.stop_register_kwh = register_kwh
        if register_kwh is not None:
            self._energy.register(session, register_kwh, report.at, session.ended_at, rated_kw)
        if session.power_kw:
            self._energy.power(session, session.power_kw, report.at, session.ended_at)
        if session.register_kwh is None and not session.energy_kwh:
            flag(session, "no_meter")
        unflag(session, "missing_stop")
        self._energy.settle(session, rated_kw)
        if connector is not None:
            self._occupancy.stop(connector, session, report)
            self._occupancy.offer_start(connector, charger)
        self._planner.ended(session)
        point = None, round(session.energy_kwh, 3), None, report.register_kwh
        return [CURVES.append(session.id, session.ended_at, point)] if "energy_corrected" in session.flags else []

    def _follow(
        self, charger: LiveCharger, session: Session, connector: LiveConnector | None, report: TransactionReport
    ) -> None:
        """What a message says of the present, if it is not an old one."""
        if connector is None:
            self._occupancy.limit_unplaced(charger)
            return
        fresh = not report.offline and charger.clock.age_s(report.at, report.received_at) < _FRESH_S
        if connector.session is not session:
            self._occupancy.place(charger, connector, session, report, fresh=fresh)
        if connector.session is session:
            if report.kind == "started" and (report.plugged_in or report.status == "occupied"):
                self._occupancy.set_awaiting(connector, True)
            if session.energy_kwh > _FLOWED_KWH:
                self._occupancy.set_awaiting(connector, False)
            if report.status is not None and (fresh or report.at >= connector.status_at):
                self._occupancy.set_status(connector, report.status, report.at, report.received_at)
            if report.samples and not report.offline:
                self._sampler.take(charger, connector, report.samples, report.received_at)

    @staticmethod
    def _instant(charger: LiveCharger, session: Session, report: TransactionReport) -> float:
        if charger.clock.is_wrong(report.at, report.received_at):
            flag(session, "wrong_clock")
        return charger.clock.believed(report.at, report.received_at)


def _only_candidate(charger: LiveCharger) -> int | None:
    """The connector of a transaction that does not name it, if there can be only one."""
    connectors = list(charger.connectors.values())
    if len(connectors) > 1:
        connectors = [each for each in connectors if each.session is None and each.status != "available"]
    return connectors[0].id if len(connectors) == 1 else None


def _note_sequence(session: Session, number: int) -> None:
    runs = session.sequences
    if runs and runs[-1] + 1 == number:
        runs[-1] = number
        return
    merged: list[int] = []
    for first, last in sorted([*zip(runs[::2], runs[1::2], strict=True), (number, number)]):
        if merged and first <= merged[-1] + 1:
            merged[-1] = max(merged[-1], last)
        else:
            merged += [first, last]
    session.sequences = merged[-2 * _MAX_SEQUENCE_RUNS :]
