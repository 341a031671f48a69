"""Keeps the chargers' local authorization lists in step with the site's tokens, for when they are offline."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from classcharge.clock import Clock
from classcharge.csms.alarms import Alarm
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import ChargerNote, LiveCharger
from classcharge.csms.contract.commands import ClearCache, GetLocalListVersion, Result, SendLocalList
from classcharge.csms.contract.events import Version
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.transactions.list_entries import ListEntries
from classcharge.csms.transactions.tokens import Tokens
from classcharge.errors import InputError, UnavailableError

MAX_ENTRIES = 5000
"""A longer list is cut down to the tokens that are refused."""
_EVERY_S = 2
_AT_ONCE = 20
_FIRST_RETRY_S = 60
_LONGEST_RETRY_S = 3600
_LARGEST_VERSION = 2**31 - 1 - MAX_ENTRIES
_NO_LIST = ("NotSupported", "NotImplemented")
_EMPTY = ListEntries({})


@dataclass(frozen=True)
class _Written:
    """What a charger was last sent. A stored format: only add to it."""

    version: int = 0
    digest: str = _EMPTY.digest
    own: bool = True
    """False: the entries were added to a list that someone else wrote."""
    unsure: bool = False
    """A write was begun, and not acknowledged."""
    revocations: int = 0
    """The site's count when its cache was last cleared."""


@dataclass
class _Progress:
    link_id: str | None
    due_at: float = -math.inf
    failures: int = 0
    problem: str | None = None
    has_list: bool = True
    noted: bool = False


_WRITTEN = RecordTable("local-lists", _Written, omit_defaults=True)


class LocalLists:
    """Call `load`, and then keep `run` going. A site that has never had a token sends nothing."""

    def __init__(
        self,
        registry: ChargerRegistry,
        tokens: Tokens,
        control: ControlLoop,
        chargers: Chargers,
        store: Store,
        clock: Clock,
    ) -> None:
        self._registry, self._tokens, self._control = registry, tokens, control
        self._chargers, self._store, self._clock = chargers, store, clock
        self._written: dict[str, _Written] = {}
        self._held: dict[str, ListEntries] = {}
        """What this process has sent, so that only changes need follow."""
        self._too_many: dict[str, int] = {}
        """The length of the shortest list that it has refused."""
        self._wanted: dict[tuple[Version, frozenset[str]], ListEntries] = {}
        """By version, and by the cards whose drivers may not use the charger."""
        self._progress: dict[str, _Progress] = {}
        self._busy: set[str] = set()

    async def load(self) -> None:
        self._written = await _WRITTEN.read(self._store)

    def check(self, charger: LiveCharger) -> None:
        """For a charger that has just been set up, and may have lost its list."""
        self._progress[charger.id] = _Progress(charger.link_id)
        if charger.booted:
            self._too_many.pop(charger.id, None)

    async def send_for_operator(self, charger: LiveCharger, command: SendLocalList) -> Result:
        """A whole list becomes the operator's. Changes to the site's list last until that is next sent whole."""
        result = await self._chargers.send(charger.id, command)
        if result.outcome == "accepted" and (written := self._written.get(charger.id)):
            version = result.data.get("version", command.version)
            self._held.pop(charger.id, None)
            changes: dict[str, Any] = {} if command.partial else {"own": False, "digest": _EMPTY.digest}
            with suppress(UnavailableError):
                await self._record(charger, replace(written, version=version, **changes))
        self._progress[charger.id] = _Progress(charger.link_id)
        return result

    def forget_sent(self) -> None:
        """The site's own lists are next sent whole, since a list of changes would name a card that is being erased."""
        self._held = {key: held for key, held in self._held.items() if not self._written.get(key, _Written()).own}

    def alarms(self) -> Iterator[Alarm]:
        for charger_id, progress in self._progress.items():
            if progress.problem and charger_id in self._registry.chargers:
                message = f"{charger_id} has not taken the site's tokens ({progress.problem}), so it may accept a "
                yield Alarm("local_list", charger_id, message + "blocked card while it is offline.")

    async def run(self) -> None:
        seen = None
        while not self._control.observing:
            now, mode = self._clock.now(), self._registry.site.authorization.local_lists
            if seen != (self._tokens.revision, mode) or any(it.next_expiry <= now for it in self._wanted.values()):
                seen, self._wanted = (self._tokens.revision, mode), {}
                for progress in self._progress.values():
                    progress.due_at, progress.problem = -math.inf, None if mode == "off" else progress.problem
            if mode != "off" and (self._tokens.all or self._tokens.revocations) and self._store.healthy:
                self._begin_due(now)
            await self._clock.sleep_until(math.floor(now) + _EVERY_S)

    def _begin_due(self, now: float) -> None:
        due = [key for key, progress in self._progress.items() if progress.due_at <= now and key not in self._busy]
        turns = asyncio.Semaphore(_AT_ONCE)
        for charger in filter(None, map(self._registry.chargers.get, due)):
            if charger.ready and not charger.passed_on:
                self._busy.add(charger.id)
                self._control.spawn(self._attempt(charger, turns))

    async def _attempt(self, charger: LiveCharger, turns: asyncio.Semaphore) -> None:
        async with turns:
            progress = self._progress[charger.id]
            progress.due_at = math.inf
            try:
                problem = await self._update(charger, progress) if progress.has_list else None
                await self._clear_cache(charger)
            except (UnavailableError, InputError) as error:
                problem = str(error)
            finally:
                self._busy.discard(charger.id)
        progress.failures = progress.failures + 1 if problem else 0
        if problem:
            wait_s = min(_LONGEST_RETRY_S, _FIRST_RETRY_S * 2 ** min(progress.failures - 1, 10))
            progress.due_at = min(progress.due_at, self._clock.now() + wait_s)
        matters = progress.failures > 1 and charger.link_id == progress.link_id and self._entries(charger).refused
        progress.problem = problem if matters else None

    async def _update(self, charger: LiveCharger, progress: _Progress) -> str | None:
        """Returns what went wrong."""
        asked = await self._chargers.send(charger.id, GetLocalListVersion())
        version = asked.data.get("version", 0)
        if asked.outcome == "refused" or version < 0:
            self._without_list(charger, progress)
            return None
        if asked.outcome != "accepted":
            return asked.detail
        written, wanted = self._written.get(charger.id, _Written()), self._entries(charger)
        is_as_left = version == written.version and not written.unsure
        replaces = self._registry.site.authorization.local_lists == "replace"
        own = version == 0 or replaces or (written.own and (is_as_left or written.unsure))
        if not own:
            self._note(charger, progress, "others wrote its list of tokens, so only refused ones are added to it")
        # An empty list comes last: one that cannot be kept in step must not go on accepting cards.
        choices = [wanted, wanted.refused, _EMPTY] if own else [wanted.refused, _EMPTY]
        entries = next(each for each in choices if len(each) < self._too_many.get(charger.id, MAX_ENTRIES + 1))
        is_there = is_as_left and (written.digest, written.own) == (entries.digest, own)
        if not is_there and (entries or version):
            held = self._held.get(charger.id) if is_as_left and written.own == own else None
            result = await self._write(charger, replace(written, version=version, own=own), entries, held)
            if result.outcome == "refused" and result.detail.startswith(_NO_LIST):
                self._without_list(charger, progress)
                return None
            if result.outcome == "refused" and (entries or held):
                # It gives no reason. Changes are followed by the whole list, and that by a shorter one.
                if held is None:
                    self._too_many[charger.id] = len(entries)
                return await self._update(charger, progress)
            if result.outcome != "accepted":
                return result.detail
        self._held[charger.id] = entries
        if len(entries) < len(wanted.refused):
            self._too_many.pop(charger.id, None)
            return "it refuses the list, or has no room for it"
        if own and len(entries) < len(wanted):
            self._note(charger, progress, "it has no room for all tokens, so its list has only the refused ones")
        return None

    async def _write(
        self, charger: LiveCharger, before: _Written, entries: ListEntries, held: ListEntries | None
    ) -> Result:
        partial = (held is not None and before.version > 0) or not before.own
        tokens = entries.changes_since((held or _EMPTY) if partial else _EMPTY)
        if partial and not tokens:
            return Result(outcome="accepted")
        version = before.version + 1 if partial or before.version < _LARGEST_VERSION else 1
        self._held.pop(charger.id, None)
        await self._record(charger, replace(before, unsure=True))
        result = await self._chargers.send(charger.id, SendLocalList(version=version, tokens=tokens, partial=partial))
        if result.outcome == "accepted":
            version = result.data.get("version", version)
            await self._record(charger, replace(before, version=version, digest=entries.digest, unsure=False))
        return result

    async def _clear_cache(self, charger: LiveCharger) -> None:
        """The cache may still accept a token that is in no list."""
        revocations = self._tokens.revocations
        if self._written.get(charger.id, _Written()).revocations != revocations:
            if (await self._chargers.send(charger.id, ClearCache())).outcome in ("accepted", "refused"):
                await self._record(charger, replace(self._written.get(charger.id, _Written()), revocations=revocations))
            else:
                raise UnavailableError("its cache could not be cleared")

    def _without_list(self, charger: LiveCharger, progress: _Progress) -> None:
        progress.has_list = False
        self._note(charger, progress, "it keeps no list of tokens")

    def _note(self, charger: LiveCharger, progress: _Progress, detail: str) -> None:
        if not progress.noted:
            progress.noted = True
            charger.notes.append(ChargerNote(self._clock.now(), "local_list", detail))

    def _entries(self, charger: LiveCharger) -> ListEntries:
        version, barred = charger.version or "1.6", self._tokens.barred_at(charger.id)
        if (common := (version, frozenset[str]())) not in self._wanted:
            self._wanted[common] = ListEntries.of(self._tokens, version, self._clock.now())
        if (version, barred) not in self._wanted:
            self._wanted[version, barred] = self._wanted[common].barring(barred)
        return self._wanted[version, barred]

    async def _record(self, charger: LiveCharger, written: _Written) -> None:
        self._written[charger.id] = written
        await self._store.commit(_WRITTEN.put(charger.id, written))
