"""Posts each session that has ended, with its bill, to an address of the operator's."""

import asyncio
import hashlib

import httpx

from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.books.ledger import Ledger
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.session import Session
from classcharge.csms.notify.posting import keep_posting, post
from classcharge.csms.store import Store
from classcharge.csms.store.changes import Change
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.views.books import LineView
from classcharge.errors import UnavailableError

_WAITING = RecordTable("ended-sessions", bool)
"""By id, those that the webhook has not taken as they are now."""
_FAILURES_IN_A_ROW = 3
"""They end a round. Fewer do not, so that one session that is always refused keeps no other waiting."""


class SessionWebhook:
    """Delivers at least once, through restarts. Commit what `on_save` returns with every write of a session."""

    def __init__(self, registry: ChargerRegistry, ledger: Ledger, store: Store, alarms: Alarms, url: str) -> None:
        self._registry, self._ledger, self._store, self._alarms, self._url = registry, ledger, store, alarms, url
        self._news = asyncio.Event()
        self._saved_meanwhile: set[int] = set()
        self._tries: dict[int, int] = {}

    def on_save(self, session: Session) -> list[Change]:
        if session.ended_at is None:
            return []
        self._saved_meanwhile.add(session.id)
        self._news.set()
        return [_WAITING.put(str(session.id), True)]

    async def run(self) -> None:
        self._news.set()
        await keep_posting(self._news, self._send_waiting)

    async def _send_waiting(self, client: httpx.AsyncClient) -> bool:
        cause, in_a_row = None, 0
        try:
            self._saved_meanwhile.clear()
            waiting = map(int, await _WAITING.read(self._store))
            for session_id in sorted(waiting, key=lambda each: (self._tries.get(each, 0), each)):
                if failure := await self._send(client, session_id):
                    self._tries[session_id] = self._tries.get(session_id, 0) + 1
                    cause, in_a_row = failure, in_a_row + 1
                else:
                    self._tries.pop(session_id, None)
                    in_a_row = 0
                if in_a_row == _FAILURES_IN_A_ROW:
                    break
        except UnavailableError:
            return False
        message = f"Sessions do not reach their webhook: {cause}. They are kept and sent again."
        self._alarms.sync("session-webhook", [Alarm("webhook_failed", "sessions", message)] if cause else [])
        return cause is None

    async def _send(self, client: httpx.AsyncClient, session_id: int) -> str | None:
        session, site = await self._store.session(session_id), self._registry.site
        if session is not None and session.ended_at is not None:
            line = LineView.of(await (await self._ledger.reader()).standing(session))
            facts = site.premises.id, session.id, session.started_at, session.ended_at, session.stopped
            body = {
                "event": "session_ended",
                "event_id": hashlib.sha256(f"{facts} {session.energy_kwh:.3f}".encode()).hexdigest()[:32],
                "site": site.premises.id,
                "currency": site.currency,
                "provisional": not session.stopped,
                "session": line.model_dump(mode="json"),
            }
            if failure := await post(client, self._url, body):
                return failure
        if session_id not in self._saved_meanwhile:
            await self._store.commit(_WAITING.delete(str(session_id)))
        return None
