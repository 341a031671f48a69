"""Adds signed readings to their sessions, and keeps the flags that depend on them true as keys are entered."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable, Coroutine, Iterable, Sequence
from dataclasses import replace
from typing import Any

from classcharge.clock import Clock
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import ChargerNote, LiveCharger
from classcharge.csms.contract.events import Metered, SignedValue, TransactionReport
from classcharge.csms.contract.session import Session
from classcharge.csms.signed_readings.energy import differs_from_signed
from classcharge.csms.signed_readings.key_history import KEY_HISTORIES, KeyHistory
from classcharge.csms.signed_readings.log import SIGNED_READINGS, admitted, signed_readings_of
from classcharge.csms.signed_readings.verdicts import check_session
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.store.changes import Append
from classcharge.csms.transactions.energy_register import flag, unflag
from classcharge.csms.transactions.session_book import SessionBook
from classcharge.errors import UnavailableError

_SLACK_S = 60.0
"""How long before its transaction a meter may sign the begin, and how long after it the end."""
_RETRY_S = 5.0
_OUTSIDE = "it sent a signed reading that belongs to no session, and is not kept"


class SignedBooking:
    """Call `load` once the registry and the book are loaded."""

    def __init__(
        self,
        registry: ChargerRegistry,
        book: SessionBook,
        store: Store,
        clock: Clock,
        spawn: Callable[[Coroutine[Any, Any, None]], asyncio.Task[None]],
    ) -> None:
        self._registry, self._book, self._store, self._clock, self._spawn = registry, book, store, clock, spawn
        self._histories: dict[str, KeyHistory] = {}
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        """By charger. A message and its repeat on a new socket must not both find a reading to be new."""
        self._early: dict[tuple[str, int | None], tuple[SignedValue, int | None]] = {}
        """By connector, a begin that came before its transaction, and the session that has since taken it."""
        self._due: dict[str, None] = {}
        self._rechecking: asyncio.Task[None] | None = None

    async def load(self) -> None:
        self._histories = await KEY_HISTORIES.read(self._store)
        for charger_id in [name for name, history in self._histories.items() if not history.rechecked]:
            self._keys_changed(charger_id)
        self._registry.watchers.append(self._follow_keys)
        self._follow_keys()

    async def report(self, session: Session, report: TransactionReport) -> list[Append]:
        """Call once the report is booked. Save the session with what this returns before awaiting anything else."""
        offered, final = [*self._early_begin(session, report), *report.signed], None
        if offered and report.kind == "ended":
            final = next((each for each in reversed(offered) if each.place == "end"), None)
            if final is None and offered[-1].other_format is not None and offered[-1].place == "between":
                final = offered[-1] = replace(offered[-1], place="end")  # Its own word on that cannot be read.
        return await self._add(session, offered, final) if offered or session.signed else []

    async def metered(self, charger: LiveCharger, event: Metered) -> None:
        """Readings that name no transaction go by their connector and their time. Returns once they are durable."""
        connector_id = event.connector_id or (1 if charger.settings.connectors == 1 else 0)
        sessions = [each for each in reversed(self._book.held_on(charger.id)) if each.connector_id == connector_id]
        by_session: defaultdict[int, list[SignedValue]] = defaultdict(list)
        for reading in event.signed:
            # An end at the very start of a session is that of the one before, which may be another driver's.
            fitting = [each for each in sessions if _is_of(each, reading)]
            ended = [each for each in fitting if each.stopped and reading.place == "end"]
            if chosen := ended or fitting:
                by_session[chosen[0].id].append(reading)
            elif reading.place == "begin" and connector_id in charger.connectors:
                waiting, taken_by = self._early.get((charger.id, connector_id), (reading, None))
                self._early[charger.id, connector_id] = reading, None
                if taken_by is None and waiting.text != reading.text:
                    _note_outside(charger, event.received_at)
            else:
                _note_outside(charger, event.received_at)
        for session in (each for each in sessions if each.id in by_session):
            await self._book.save(session, *await self._add(session, by_session[session.id]))

    def _early_begin(self, session: Session, report: TransactionReport) -> list[SignedValue]:
        """It is offered again with a repeat of the start, whose first commit may have failed."""
        connector = session.charger_id, session.connector_id
        if report.kind != "started" or connector not in self._early:
            return []
        reading, taken_by = self._early.pop(connector)
        if taken_by not in (None, session.id):
            return []
        self._early[connector] = reading, session.id
        return [reading if _is_of(session, reading) else replace(reading, text="", public_key=None)]

    async def _add(
        self, session: Session, offered: Sequence[SignedValue], final: SignedValue | None = None
    ) -> list[Append]:
        async with self._turns[session.charger_id]:
            try:
                kept = await signed_readings_of(self._store, session)
            except UnavailableError:
                self._book.save(session)  # So that the book tries again, as after a commit that failed.
                raise
            offered = offered if session.erased_holder is None else ()  # They would name the card again.
            # A key that comes only once may come with a repeat.
            key = next((each.public_key for each in offered if each.public_key), None)
            new, dropped = admitted(kept, offered, final)
            new = [replace(each, public_key=each.public_key or key) for each in new]
            session.signed |= bool(new)
            # Those that were kept before a key came are checked by it now.
            has_first_key = key is not None and not any(each.public_key for each in kept)
            if await self._any_invalid(session, [*kept, *new] if has_first_key else new, kept):
                flag(session, "bad_signature")
            if dropped:
                flag(session, "dropped_signed_reading")
            if session.stopped and (kept or new):
                differs = differs_from_signed(session.energy_kwh, [*kept, *new])
                (flag if differs else unflag)(session, "signed_energy_differs")
            return [SIGNED_READINGS.append(session.id, each.at, each) for each in new if session.erased_holder is None]

    async def _any_invalid(
        self, session: Session, readings: Sequence[SignedValue], beside: Iterable[SignedValue] = ()
    ) -> bool:
        """It also learns which meter a key belongs to."""
        history = self._histories.get(session.charger_id)
        checked = await check_session(session, readings, history, beside=beside)
        meters = {each.public_key: each.meter for each in checked if each.verdict == "valid"}
        for entered in history.keys if history else ():
            if entered.meter is None and entered.key in meters:
                entered.meter = meters[entered.key]
                self._keys_changed(session.charger_id)
        return any(each.verdict == "invalid" for each in checked)

    def _follow_keys(self) -> None:
        listed = {each.id: each for each in self._registry.site.chargers if each.meter_key}
        for charger_id in sorted(listed.keys() | self._histories.keys()):
            if self._histories.setdefault(charger_id, KeyHistory()).follow(listed.get(charger_id), self._clock.now()):
                self._keys_changed(charger_id)

    def _keys_changed(self, charger_id: str) -> None:
        self._due[charger_id] = None
        self._save_keys(charger_id)
        if self._rechecking is None or self._rechecking.done():
            self._rechecking = self._spawn(self._recheck_all())

    def _save_keys(self, charger_id: str) -> asyncio.Future[None]:
        history = self._histories[charger_id]
        history.rechecked = charger_id not in self._due
        return self._store.commit(KEY_HISTORIES.put(charger_id, history))

    async def _recheck_all(self) -> None:
        while self._due:
            charger_id = next(iter(self._due))
            try:
                await self._save_keys(charger_id)
                del self._due[charger_id]
                async for session in self._store.all_sessions(SessionQuery(charger_id=charger_id)):
                    if session.signed:
                        await self._recheck(session)
                await self._save_keys(charger_id)
            except UnavailableError:
                self._due[charger_id] = None
                await self._clock.sleep(_RETRY_S)

    async def _recheck(self, session: Session) -> None:
        async with self._turns[session.charger_id]:
            if not (readings := await signed_readings_of(self._store, session)):
                return  # They have been erased.
            is_bad = await self._any_invalid(session, readings)
            # The session may have changed, or been removed, meanwhile.
            stored = await self._store.session(session.id)
            current = next((each for each in self._book.held_on(session.charger_id) if each.id == session.id), stored)
            if stored and current and is_bad != ("bad_signature" in current.flags):
                (flag if is_bad else unflag)(current, "bad_signature")
                await self._book.save(current)


def _note_outside(charger: LiveCharger, at: float) -> None:
    """Once in a row, since an idle meter may sign every quarter of an hour."""
    if not charger.notes or charger.notes[-1].detail != _OUTSIDE:
        charger.notes.append(ChargerNote(at, "signed_reading", _OUTSIDE))


def _is_of(session: Session, reading: SignedValue) -> bool:
    """By the charger's clock. A begin is never that of a session which had ended by then."""
    start = session.started_at if session.reported_start is None else session.reported_start
    stop = session.reported_stop or session.ended_at or math.inf
    if reading.place == "begin":
        return abs(reading.at - start) <= _SLACK_S and reading.at < stop
    return start <= reading.at <= stop + (_SLACK_S if reading.place == "end" else 0)
