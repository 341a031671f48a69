"""Finds the session that a transaction message belongs to, and keeps sessions until they are durable."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from classcharge.csms.contract.events import TransactionReport
from classcharge.csms.contract.session import Session
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.store.changes import Change, SaveSession
from classcharge.csms.store.tables import RecordLog
from classcharge.csms.transactions import energy_register
from classcharge.csms.transactions.erased_keys import erased_key
from classcharge.csms.transactions.tokens import folded

CURVES = RecordLog("samples", tuple[float | None, float, float | None, float | None])
"""By session id: the power in kW, the session's energy in kWh, the limit in A, and the register as read."""
_KEPT_PER_CHARGER = 4
"""Ended sessions that stay in memory, for repeats and late stops."""
_LARGEST_ID = 2**31 - 1
_UNSET_S = 30 * 86_400
"""A clock this far behind was never set: it starts in 1970, in 2000, or when its firmware was built."""


class SessionBook:
    """Holds each session once, until it is stored. Call `load` first, `save` after a change, and `retry` often."""

    def __init__(self, store: Store) -> None:
        self.on_save: list[Callable[[Session], list[Change]]] = []
        """Each returns what is to be stored in the same commit as a session."""
        self._store = store
        self._last_id = 0
        self._known: defaultdict[str, list[Session]] = defaultdict(list)
        """By charger, oldest first."""
        self._unsaved: dict[int, Session] = {}
        self._taken_over: dict[int, Session] = {}

    async def load(self) -> list[Session]:
        """Returns the open sessions."""
        self._last_id = await self._store.last_session_id()
        return [self._hold(session) for session in await self._store.open_sessions()]

    def held_on(self, charger_id: str) -> Sequence[Session]:
        """The open sessions and the latest others, oldest first."""
        return self._known[charger_id]

    def may_have_given(self, transaction_id: str) -> bool:
        """Whether it may be the id of a session that the store has lost."""
        return bool(self._store.losses) and transaction_id.isdecimal() and int(transaction_id) <= self._last_id

    def open_on(self, charger_id: str) -> Iterator[Session]:
        return (session for session in self._known[charger_id] if session.ended_at is None)

    def save(self, session: Session, *others: Change) -> asyncio.Future[None]:
        added = [change for listener in self.on_save for change in listener(session)]
        saved = self._store.commit(SaveSession(session), *others, *added)
        saved.add_done_callback(partial(self._saved, session))
        return saved

    def take_over(self, stored: Iterable[Session]) -> dict[int, Session]:
        """The objects to change, by id, for sessions that were just read. A message that read one too gets the same."""
        self._taken_over = {
            it.id: next((each for each in self._known[it.charger_id] if each.id == it.id), it) for it in stored
        }
        return dict(self._taken_over)

    def retry(self) -> None:
        for session in list(self._unsaved.values()):
            self.save(session)

    def recall(self, report: TransactionReport) -> Session | None:
        """The usual case, without waiting: a message inside a transaction that is in memory."""
        if report.kind == "started" or report.transaction_id is None:
            return None
        for session in reversed(self._known[report.charger_id]):
            if session.transaction_id == report.transaction_id and _has_our_id(session) == report.assigned_id:
                return session
        return None

    async def find(self, report: TransactionReport, rated_kw: float, energy_scale: float) -> Session | None:
        """Only ever a session of the charger that reports."""
        scaled = replace(report, register_kwh=report.register_kwh and report.register_kwh * energy_scale)
        if report.kind == "started":
            session = await self._by_key(report)
            return session if session and _is_same_start(session, scaled) else None
        if report.transaction_id is None:
            return await self._by_key(report) or await self._unconfirmed(scaled, rated_kw)
        if report.assigned_id and len(report.transaction_id) <= 10:
            session = await self._store.session(int(report.transaction_id))
            if session and session.charger_id == report.charger_id and _has_our_id(session):
                return self._hold(session)
        return await self._by_key(report)

    def create(self, report: TransactionReport, started_at: float) -> Session:
        self._last_id = self._last_id % _LARGEST_ID + 1
        ours = report.kind == "started" and report.assigned_id
        session = Session(
            id=self._last_id,
            key=_key(report),
            charger_id=report.charger_id,
            connector_id=report.connector_id,
            transaction_id=str(self._last_id) if ours else report.transaction_id or "",
            started_at=started_at,
        )
        return self._hold(session)

    async def _by_key(self, report: TransactionReport) -> Session | None:
        key = _key(report)
        if session := self._held(report.charger_id, key):
            return session
        stored = await self._store.session_by_key(key)
        # Without its time and its token, a key could be that of anyone's session.
        if stored is None and "unreadable_time" not in report.flags and erased_key(key) != key:
            stored = await self._store.session_by_key(erased_key(key))
        # The same message may have come on another socket meanwhile.
        return self._held(report.charger_id, key) or (stored and self._hold(stored))

    def _held(self, charger_id: str, key: str) -> Session | None:
        return next((session for session in reversed(self._known[charger_id]) if session.key == key), None)

    async def _unconfirmed(self, stop: TransactionReport, rated_kw: float) -> Session | None:
        """A stop whose start the charger never saw answered belongs to a session only if just one can be meant."""
        page = await self._store.sessions(SessionQuery(charger_id=stop.charger_id), limit=2 * _KEPT_PER_CHARGER)
        recent = {session.id: session for session in (*page.items, *self._known[stop.charger_id])}.values()
        fitting = [it for it in recent if (it.stop_register_kwh, it.reported_stop) == (stop.register_kwh, stop.at)][:1]
        for fits in (energy_register.is_possible, energy_register.may_be_whole):
            fitting = fitting or [each for each in recent if _may_end(each, stop, partial(fits, rated_kw=rated_kw))]
        if len({each.connector_id for each in fitting}) != 1:
            return None
        return self._hold(max(fitting, key=lambda each: each.id))

    def _hold(self, session: Session) -> Session:
        known, session = self._known[session.charger_id], self._taken_over.pop(session.id, session)
        for each in known:
            if each.id == session.id:
                return each
        ended = [each for each in known if each.ended_at is not None and each.id not in self._unsaved]
        # Those that may yet be taken up again go last.
        for each in sorted(ended, key=lambda each: not each.stopped)[:-_KEPT_PER_CHARGER]:
            known.remove(each)
        known.append(session)
        known.sort(key=lambda each: each.id)
        return session

    def _saved(self, session: Session, saved: asyncio.Future[None]) -> None:
        if saved.cancelled() or saved.exception():
            self._unsaved[session.id] = session
        elif self._unsaved:
            self._unsaved.pop(session.id, None)


def _key(report: TransactionReport) -> str:
    """Charger ids hold no slash. This is a stored format."""
    if report.transaction_id is not None:
        return f"{report.charger_id}/{'number' if report.assigned_id else 'name'}/{report.transaction_id}"
    at = "" if "unreadable_time" in report.flags else f"{report.at:.3f}"
    return f"{report.charger_id}/{report.kind}/{report.connector_id}/{report.register_kwh}/{at}/{report.token}"


def _has_our_id(session: Session) -> bool:
    return not session.key.startswith("name/", len(session.charger_id) + 1)


def _is_same_start(session: Session, start: TransactionReport) -> bool:
    """After a reboot a charger may use an id, or a reading and a time in 1970, all over again."""
    if "unreadable_time" in start.flags:
        return not session.stopped
    if session.reported_start is None:
        return session.reported_stop is None or start.at <= session.reported_stop
    only_started = session.ended_at is None and session.sequences == [start.sequence] * 2
    if only_started and session.start_register_kwh == start.register_kwh:
        return True
    # A register that has moved on cannot show the same reading again, unless it starts each transaction at 0.
    moved_on = bool(start.register_kwh) and session.start_register_kwh == start.register_kwh and session.energy_kwh > 0
    may_recur = (
        session.stopped and "wrong_clock" in session.flags and start.received_at - start.at > _UNSET_S and not moved_on
    )
    return session.reported_start == start.at and not may_recur


def _may_end(session: Session, stop: TransactionReport, fits: Callable[[float, float], bool]) -> bool:
    if session.stopped or session.reported_start is None or stop.at < session.reported_start:
        return False
    if stop.token and session.token and folded(stop.token) != session.token:
        return False
    step_kwh = (stop.register_kwh or 0.0) - (session.start_register_kwh or 0.0)
    return fits(step_kwh, stop.at - session.reported_start)
