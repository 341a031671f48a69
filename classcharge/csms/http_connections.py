"""Limits on HTTP connections: how many there are, and how long each may keep the server waiting."""

import asyncio
from typing import Any, Literal

from uvicorn.protocols.http.h11_impl import H11Protocol

Awaited = Literal["head", "body", "reader"]

PATIENCE_S: dict[Awaited, float] = {"head": 10, "body": 30, "reader": 60}
"""Real seconds for the whole head of a request, for the next byte of its body, and for the client to read on."""
CHECK_EVERY_S = 1.0


class HttpConnection(H11Protocol):
    """uvicorn times out only a connection that is silent after a response."""

    def __init__(self, pool: "HttpConnections", **options: Any) -> None:
        super().__init__(**options)
        self.address = ""
        self._pool = pool
        self._steps: dict[Awaited | None, int] = {"head": 0, "body": 0, "reader": 0, None: 0}
        """Counts the events that end each kind of wait."""
        self._progress: object = None
        self._waited_s = 0.0

    @property
    def awaited(self) -> Awaited | None:
        """What the client owes. None while the server is at work, as between the events of a stream."""
        if self.transport.get_write_buffer_size():
            return "reader"
        if self.cycle is None or self.cycle.response_complete:
            return "head"
        return "body" if self.cycle.more_body and not self.flow.read_paused else None

    def is_overdue(self, passed_s: float) -> bool:
        awaited = self.awaited
        progress = awaited, self._steps[awaited], self.transport.get_write_buffer_size()
        self._waited_s = self._waited_s + passed_s if progress == self._progress else 0.0
        self._progress = progress
        return awaited is not None and self._waited_s >= PATIENCE_S[awaited]

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.address = self.client[0] if self.client else ""
        self._pool.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._pool.discard(self)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._steps["body"] += 1
        super().data_received(data)

    def on_response_complete(self) -> None:
        self._steps["head"] += 1
        super().on_response_complete()

    def resume_writing(self) -> None:
        self._steps["reader"] += 1
        super().resume_writing()


class HttpConnections:
    def __init__(self, most: int) -> None:
        self._most = most
        self._count = 0
        self._by_address: dict[str, dict[HttpConnection, None]] = {}
        """Each address's, oldest first."""

    def add(self, connection: HttpConnection) -> None:
        """Past the cap an idle one makes way. The newcomer is dropped only if all are being served."""
        leaving = (self._most_dispensable() or connection) if self._count >= self._most else None
        self._by_address.setdefault(connection.address, {})[connection] = None
        self._count += 1
        if leaving is not None:
            self._drop(leaving)

    def discard(self, connection: HttpConnection) -> None:
        if connection in (others := self._by_address.get(connection.address, {})):
            del others[connection]
            self._count -= 1
            if not others:
                del self._by_address[connection.address]

    async def drop_overdue(self) -> None:
        """Runs for ever. It counts its own rounds, so that no client is blamed for a stall of this process."""
        while True:
            await asyncio.sleep(CHECK_EVERY_S)
            for connection in [each for others in self._by_address.values() for each in others]:
                if connection.is_overdue(CHECK_EVERY_S):
                    self._drop(connection)

    def _most_dispensable(self) -> HttpConnection | None:
        """Of the busiest address: the oldest that owes a request, or else one that is behind with its reading."""
        for connections in sorted(self._by_address.values(), key=len, reverse=True):
            for owed in (("head", "body"), ("reader",)):
                if found := next((each for each in connections if each.awaited in owed), None):
                    return found
        return None

    def _drop(self, connection: HttpConnection) -> None:
        self.discard(connection)
        connection.transport.abort()
