"""Exports old months and removes them from the store. Only their sums stay."""

import logging
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from classcharge.csms.books.corrections import CORRECTIONS, Correction
from classcharge.csms.books.months import CLOSED, LATE, LINES, ClosedMonth, span_of
from classcharge.csms.contract.calendar import month_after, month_at
from classcharge.csms.contract.session import Session
from classcharge.csms.privacy.ageing import EVERYONE
from classcharge.csms.privacy.archive_files import MonthFiles
from classcharge.csms.privacy.readable import readable, session_details, session_fields
from classcharge.csms.privacy.rewriting import batches, erase_in_memory, revise_books
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.store import SessionQuery
from classcharge.csms.store.changes import Change, Remove, RemoveSession
from classcharge.csms.store.keys import SIGNED_LOG
from classcharge.csms.store.scanning import all_entries
from classcharge.csms.transactions.session_book import CURVES
from classcharge.errors import InputError, UnavailableError

log = logging.getLogger(__name__)

BY_RETENTION = "the retention setting"
"""Who closes the months of a site that bills nobody, so that their sums stay."""


def expect_outside(folder: Path, data_dir: Path) -> None:
    if folder.resolve().is_relative_to(data_dir.resolve()):
        raise InputError(
            f"privacy.archive_dir: {folder} lies in the data folder, where an erasure must leave nothing; name another"
        )


async def remove_before(cutoff: float, folder: Path, services: PrivacyServices) -> None:
    """The months that ended by then, oldest first. Raises at one that only a person can release."""
    expect_outside(folder, services.store.data_dir)
    ledger, names = services.ledger, await _months_before(cutoff, services)
    closed = await CLOSED.read(services.store)
    if not ledger.prices.all and all(each.closed_by == BY_RETENTION for each in closed.values()):
        # The month after the last closed one settles late sessions, even if it has none of its own.
        late = {month_after(max(closed))} if closed and await LATE.read(services.store) else set()
        for name in sorted({*names, *late} - closed.keys()):
            if span_of(name, services.registry.site.zone, closed)[1] <= cutoff:
                await ledger.close(name, BY_RETENTION)
    for name in names:
        async with ledger.lock:
            if (month := (await CLOSED.read(services.store)).get(name)) is None:
                raise InputError(f"{name} has not been closed, so it and the months after it are kept")
            if not await _remove(name, month, folder, services):
                return


async def _months_before(cutoff: float, services: PrivacyServices) -> list[str]:
    """Those that still have sessions or lines."""
    store, zone = services.store, services.registry.site.zone
    closed = await CLOSED.read(store)
    names = {name for name, month in closed.items() if not month.archived}
    until = cutoff
    while until > 0 and (newest := (await store.sessions(SessionQuery(until=until), limit=1)).items):
        at = max(newest[0].started_at, 0.0)
        around = (month_after(month_at(at, zone), step) for step in (0, -1, 1))  # The time zone may have changed.
        spans = ((name, span_of(name, zone, closed)) for name in around)
        name, (until, _) = next((name, span) for name, span in spans if span[0] <= at < span[1])
        names.add(name)
    return sorted(name for name in names if span_of(name, zone, closed)[1] <= cutoff)


async def _remove(name: str, month: ClosedMonth, folder: Path, services: PrivacyServices) -> bool:
    """False while the next closing has yet to bill one of its sessions, which needs its lines."""
    store, ids = services.store, []
    async for session in store.all_sessions(SessionQuery(since=month.since, until=month.until)):
        if session.ended_at is None:
            raise InputError(f"session {session.id} on {session.charger_id} is still running, so {name} is kept")
        ids.append(session.id)
    if not (await LATE.read(store)).keys().isdisjoint(map(str, ids)):
        return False
    ids.reverse()
    files = MonthFiles(folder, services.registry.site.premises.id, name, services.clock)
    corrections = await CORRECTIONS.read(store)
    await files.add(_records(name, month, ids, corrections, services))
    if not month.archived:
        await revise_books(services, [CLOSED.put(name, replace(month, archived=True)), LINES.remove(name)])
    for batch in batches(ids):
        records = await _session_records(await store.sessions_by_id(batch), corrections, services)
        sessions = await store.sessions_by_id(batch)
        latest = services.book.take_over(sessions)
        if not all(map(files.holds, records)) or any(_has_changed(latest[it["id"]], it) for it in records):
            raise UnavailableError(f"a session of {name} changed while it was exported")
        changes: list[Change] = []
        for session in latest.values():
            changes += RemoveSession(session.id), CURVES.remove(session.id), Remove(SIGNED_LOG, session.id)
            changes.append(CORRECTIONS.delete(str(session.id)))
        await revise_books(services, changes)
        for session in latest.values():
            erase_in_memory(services, session, (EVERYONE, None))
    services.planner.forget_drivers()
    log.info("%s has been exported to %s, and its %d sessions removed", name, folder, len(ids))
    return True


async def _records(
    name: str,
    month: ClosedMonth,
    ids: list[int],
    corrections: Mapping[str, list[Correction]],
    services: PrivacyServices,
) -> AsyncIterator[list[dict[str, Any]]]:
    if not month.archived:
        yield [{"record": "month", "month": name} | readable(CLOSED.put(name, replace(month, archived=True)).value)]
        lines = [line.fields async for line in all_entries(services.store, LINES.name, keys=[name])]
        if len(lines) != month.lines:
            raise UnavailableError(f"the store has lost lines of {name}; restore a backup that holds them")
        for some in batches(lines):
            yield [{"record": "line", "month": name, "kind": "session"} | readable(line) for line in some]
    for batch in batches(ids):
        yield await _session_records(await services.store.sessions_by_id(batch), corrections, services)


async def _session_records(
    sessions: Sequence[Session], corrections: Mapping[str, list[Correction]], services: PrivacyServices
) -> list[dict[str, Any]]:
    """The lines name the driver."""
    return [
        {"record": "session"}
        | details
        | {"corrections": [readable(each.model_dump(mode="json")) for each in corrections.get(str(details["id"]), ())]}
        for details in await session_details(services.store, sessions)
    ]


def _has_changed(session: Session, record: dict[str, Any]) -> bool:
    return not session_fields(session).items() <= record.items()
