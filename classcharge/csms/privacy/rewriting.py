"""Puts pseudonyms into what is stored. All that belongs to one session changes in one commit, so no figure moves."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from classcharge.csms.books.corrections import CORRECTIONS, Correction
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.driver import ERASED
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.store import Store
from classcharge.csms.store.changes import Change, Remove, Revision, SaveSession
from classcharge.csms.store.keys import LINES_LOG, SIGNED_LOG
from classcharge.csms.store.scanning import StoredEntry, all_entries, entries_at
from classcharge.csms.transactions.erased_keys import erased_key

T = TypeVar("T")

_PER_COMMIT = 50
"""Sessions or entries. A charger's message waits for one such commit at most."""


@dataclass(slots=True)
class SessionRecords:
    id: int
    session: Session | None
    """None if it has been removed, while a later month still has a line for it."""
    corrections: list[Correction]
    lines: list[StoredEntry]

    @property
    def billed_ids(self) -> set[str]:
        """The drivers whom its lines and corrections name."""
        ids = [*(each.driver_id for each in self.corrections), *(line.fields.get("driver_id") for line in self.lines)]
        return set(filter(None, ids))


@dataclass(slots=True)
class Redaction:
    reason: Callable[[str], str]
    holder: tuple[str, str | None] | None = None
    """Takes the place of the session's token."""
    pseudonyms: dict[str, str] = field(default_factory=dict)
    """By driver id, for lines and corrections. An empty id stands for the lines that name no driver."""


@dataclass(slots=True)
class ErasedCounts:
    sessions: int = 0
    statement_lines: int = 0
    corrections: int = 0
    log_entries: int = 0


async def rewrite_sessions(
    services: PrivacyServices,
    months_by_id: Mapping[int, Iterable[str]],
    redaction_of: Callable[[SessionRecords], Redaction | None],
    counts: ErasedCounts,
) -> None:
    """`months_by_id` has the sessions to look at, each with the months of its lines. Hold the ledger's lock."""
    store = services.store
    corrections = await CORRECTIONS.read(store)
    for ids in batches(list(months_by_id)):
        reads = (entries_at(store, LINES_LOG, month, each) for each in ids for month in set(months_by_id[each]))
        lines = [line for found in await asyncio.gather(*reads) for line in found]
        # Nothing may be awaited between reading the sessions and queueing the commit, or a late message is undone.
        sessions = {session.id: session for session in await store.sessions_by_id(ids)}
        latest = services.book.take_over(sessions.values())
        changes: list[Change] = []
        for each in ids:
            own_lines = [line for line in lines if line.at == each]
            records = SessionRecords(each, sessions.get(each), corrections.get(str(each), []), own_lines)
            if (redaction := redaction_of(records)) is None:
                continue
            changes += _bills_rewritten(records, redaction, counts)
            if redaction.holder is not None:
                erase_in_memory(services, latest[each], redaction.holder)
                changes += SaveSession(latest[each]), Remove(SIGNED_LOG, each)
                counts.sessions += 1
        if changes:
            await revise_books(services, changes)


async def revise_books(services: PrivacyServices, changes: Iterable[Change]) -> None:
    try:
        await services.store.commit(*changes, Revision())
    finally:  # A commit that failed may have been applied.
        services.ledger.forget_lines()


async def rewrite_log(
    store: Store, log: str, rewritten: Callable[[float, dict[str, Any]], dict[str, Any]], since: float = 0.0
) -> int:
    """Returns how many entries have changed."""
    changes = [
        entry.rewritten(fields)
        async for entry in all_entries(store, log, since)
        if (fields := rewritten(entry.at, entry.fields)) != entry.fields
    ]
    for batch in batches(changes):
        await store.commit(*batch, Revision())
    return len(changes)


def erase_in_memory(services: PrivacyServices, session: Session, holder: tuple[str, str | None]) -> None:
    """A connector may still have an object of its own for a session that the book has let go."""
    charger = services.registry.chargers.get(session.charger_id)
    connectors = charger.connectors.values() if charger else ()
    kept = (it for each in connectors for it in (each.session, each.previous, each.interrupted, each.stranded))
    for copy in (session, *(each for each in kept if each and each.id == session.id)):
        copy.token, copy.erased_holder, copy.key, copy.signed = None, holder, erased_key(copy.key), False


def batches(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[first : first + _PER_COMMIT] for first in range(0, len(items), _PER_COMMIT))


def _bills_rewritten(records: SessionRecords, redaction: Redaction, counts: ErasedCounts) -> Iterator[Change]:
    for line in records.lines:
        fields = dict(line.fields)
        if pseudonym := redaction.pseudonyms.get(fields.get("driver_id") or ""):
            fields |= {"driver_id": pseudonym, "driver": ERASED}
            fields.pop("reference", None)
        if fields.get("reason"):
            fields["reason"] = redaction.reason(fields["reason"])[:500]
        if fields != line.fields:
            counts.statement_lines += 1
            yield line.rewritten(fields)
    corrections = [
        each.model_copy(
            update={
                "reason": redaction.reason(each.reason)[:500],  # A longer one could not be read again.
                "driver_id": each.driver_id and redaction.pseudonyms.get(each.driver_id, each.driver_id),
            }
        )
        for each in records.corrections
    ]
    if changed := sum(new != old for new, old in zip(corrections, records.corrections, strict=True)):
        counts.corrections += changed
        yield CORRECTIONS.put(str(records.id), corrections)
