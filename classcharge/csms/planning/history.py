"""The past that a policy learns from."""

import asyncio

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.controller.policy import PastSession
from classcharge.controller.series import Series
from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.contract.session import Session
from classcharge.csms.store import SessionQuery, Store
from classcharge.importers.sessions import read_sessions

REMEMBERED_S = 90 * 86_400
_MAX_SESSIONS = 20_000
_MISLEADING = frozenset({"missing_start", "wrong_clock", "token_refused", "energy_mismatch", "no_meter", "too_fast"})


class StoredHistory:
    def __init__(self, store: Store, accounts: Accounts, clock: Clock) -> None:
        self._store, self._accounts, self._clock = store, accounts, clock

    async def recall(self, site: Site) -> tuple[list[PastSession], Series | None]:
        """Sessions in the order of their ends, and the building's load."""
        now, sessions = self._clock.now(), list[PastSession]()
        async for session in self._store.all_sessions(SessionQuery(since=now - REMEMBERED_S, open=False)):
            if past := past_session(session):
                sessions.append(past)
            if len(sessions) == _MAX_SESSIONS:
                break
        with self._clock.hold():
            sessions += [past for past in await asyncio.to_thread(imported_sessions, site) if past.left_at <= now]
        self._accounts.building_quarters.clear()
        _, building_kw = await self._accounts.history(now - REMEMBERED_S)
        return sorted(sessions, key=lambda past: past.left_at), building_kw or None

    def new_building_load(self) -> Series | None:
        quarters = self._accounts.building_quarters
        return Series.of(quarters.popleft() for _ in range(len(quarters))) if quarters else None


def imported_sessions(site: Site) -> list[PastSession]:
    """Raises InputError for a history file that cannot be read."""
    path = site.control.history_file
    return (
        list(read_sessions(path, site.control.history_read_as, timezone=site.premises.timezone).sessions)
        if path
        else []
    )


def past_session(session: Session) -> PastSession | None:
    """None for one that would teach something false."""
    if not session.stopped or session.ended_at is None or session.ended_at <= session.started_at:
        return None
    if not _MISLEADING.isdisjoint(session.flags):
        return None
    return PastSession(
        arrived_at=session.started_at,
        left_at=session.ended_at,
        energy_kwh=session.energy_kwh,
        connector=f"{session.charger_id}/{session.connector_id}",
        driver=session.token,
        max_kw=session.max_kw,
        requested_kwh=session.need_kwh,
        declared_departure=session.leaves_at,
        full=session.full,
    )
