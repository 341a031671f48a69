"""Sessions from many stretches of the token and charger indexes at once, merged newest first."""

import heapq
import math
import re
from collections import deque
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Literal, NamedTuple

import orjson

from classcharge.csms.contract.session import Session, SessionSummary
from classcharge.csms.store.client import LuaScript
from classcharge.csms.store.sessions import CURSOR, SessionPage, SessionQuery, indexes_of, position_of, summaries, walk
from classcharge.csms.store.store import Store
from classcharge.csms.store.values import read_session, text_of

_SPANS = LuaScript("spans")
_STRIDE = 200
"""The most stretches, positions of one stretch, or sessions in one command, so that writes never wait long."""
_KEYS_AT_ONCE = 2000


class IndexSpan(NamedTuple):
    """The sessions of one token or charger with `since <= start < until`."""

    kind: Literal["token", "charger"]
    name: str
    since: float = 0.0
    until: float = math.inf


@dataclass(slots=True)
class _Stretch:
    """What is left of an index between two bounds, which are in the form of ZRANGEBYLEX."""

    index: str
    newest: str
    oldest: str
    positions: deque[str] = field(default_factory=deque)
    unread: int = 0
    read: int = 0

    def __lt__(self, other: "_Stretch") -> bool:
        """The one with the newest session comes first."""
        return self.positions[0] > other.positions[0]


@dataclass(frozen=True, slots=True)
class Selection:
    """The sessions that match `query`, and lie in some span of each of `unions`. Put the narrowest union first."""

    query: SessionQuery
    unions: tuple[Sequence[IndexSpan], ...] = ()

    def between(self, since: float | None = None, until: float | None = None) -> "Selection":
        """Those of them that started in this time."""
        since = max((each for each in (since, self.query.since) if each is not None), default=None)
        until = min((each for each in (until, self.query.until) if each is not None), default=None)
        return replace(self, query=replace(self.query, since=since, until=until))

    async def page(self, store: Store, *, cursor: str | None = None, limit: int = 100) -> SessionPage:
        """As `Store.sessions`, and with the same cursors."""
        if not self.unions or (cursor is not None and not CURSOR.fullmatch(cursor)):
            return await store.sessions(self.query, cursor=cursor, limit=limit)
        items: list[Session] = []
        async for position, session in self._walk(store, cursor, limit + 1):
            if len(items) == limit:
                return SessionPage(items, cursor)
            items.append(session)
            cursor = position
        return SessionPage(items, None)

    def sessions(self, store: Store) -> AsyncIterator[Session]:
        """As `Store.all_sessions`."""
        if not self.unions:
            return store.all_sessions(self.query)
        return (session async for _, session in self._walk(store, None, _STRIDE**2))

    async def summaries(self, store: Store) -> AsyncIterator[Sequence[SessionSummary | Session]]:
        """In batches."""
        if self.unions:
            async for session in self.sessions(store):
                yield [session]
        else:
            await store.writer.settled()
            async for batch in summaries(store.client, store.keys, store.noticed, self.query):
                yield batch

    async def _walk(self, store: Store, cursor: str | None, expected: int) -> AsyncIterator[tuple[str, Session]]:
        """Walks the first union or the query's own shortest index, whichever has fewer sessions."""
        await store.writer.settled()
        bounds = cache(partial(self._bounds, cursor))  # Most spans have the same.
        stretches = [_Stretch(f"{it.kind}:{it.name}", *bounds(it.since, it.until)) for it in self.unions[0]]
        own = [_Stretch(index, *bounds(0.0, math.inf)) for index in indexes_of(self.query)]
        await _read(store, stretches, min(_STRIDE, 1 + expected // max(1, len(stretches))))
        await _read(store, own, 1)
        if min(each.read + each.unread for each in own) < sum(each.read + each.unread for each in stretches):
            candidates = walk(store.client, store.keys, store.noticed, self.query, cursor)
        else:
            candidates = _merged(store, stretches, min(_STRIDE, expected))
        unions = [_by_index(spans) for spans in self.unions]
        async for position, session in candidates:
            if _matches(session, self.query) and all(_lies_in(session, union) for union in unions):
                yield position, session

    def _bounds(self, cursor: str | None, since: float, until: float) -> tuple[str, str]:
        # Positions are rounded, so those at `until` are read too, and `_lies_in` decides.
        before = "~" if self.query.until is None else position_of(self.query.until)
        newest = min(cursor or "~", before, f"{position_of(until)};")
        return f"({newest}", f"[{position_of(max(since, self.query.since or 0.0))}"


async def index_names(store: Store) -> tuple[set[str], set[str]]:
    """The tokens, and the chargers, that have a session."""
    await store.writer.settled()
    prefix, cursor = f"{store.keys.data}index:", b"0"
    pattern = re.sub(r"[][*?\\]", r"\\\g<0>", prefix) + "*:*"
    names: dict[str, set[str]] = {"token": set(), "charger": set()}
    while True:
        cursor, keys = await store.client.call("SCAN", cursor, "MATCH", pattern, "COUNT", _KEYS_AT_ONCE)
        for kind, _, name in (text_of(key).removeprefix(prefix).partition(":") for key in keys):
            names.setdefault(kind, set()).add(name)
        if cursor == b"0":
            return names["token"], names["charger"]


async def _read(store: Store, stretches: Sequence[_Stretch], count: int) -> None:
    """Adds the next `count` positions to each."""
    for first in range(0, len(stretches), _STRIDE):
        some = stretches[first : first + _STRIDE]
        bounds = orjson.dumps([(each.index, each.newest, each.oldest) for each in some])
        reply = orjson.loads(text_of(await store.client.run(_SPANS, store.keys.data, count, bounds)))
        for stretch, (size, *positions) in zip(some, reply, strict=True):
            stretch.positions += positions
            stretch.read, stretch.unread = stretch.read + len(positions), size - len(positions)
            if positions:
                stretch.newest = f"({positions[-1]}"


async def _merged(store: Store, stretches: Sequence[_Stretch], at_once: int) -> AsyncIterator[tuple[str, Session]]:
    heap, last = [each for each in stretches if each.positions], None
    heapq.heapify(heap)
    while heap:
        places: list[str] = []
        while heap and len(places) < at_once:
            stretch = heap[0]
            place = stretch.positions.popleft()
            if not stretch.positions and stretch.unread:
                await _read(store, [stretch], min(_STRIDE, 8 * stretch.read))
            if stretch.positions:
                heapq.heapreplace(heap, stretch)
            else:
                heapq.heappop(heap)
            if not CURSOR.fullmatch(place):
                store.noticed.damaged(f"the place {place[:40]!r} in the list of sessions")
            elif place != last:  # A session may be in its token's stretch and in its charger's.
                places.append(last := place)
        ids = [b"%d" % int(place.partition(":")[2]) for place in places]
        records = await store.client.call("HMGET", f"{store.keys.data}sessions", *ids) if ids else []
        for place, session_id, record in zip(places, ids, records, strict=True):
            # A session without a record has been removed since its position was read.
            if record is not None and (session := read_session(session_id, record, store.noticed)):
                yield place, session


_SpansByIndex = dict[tuple[str, str | None], list[IndexSpan]]


def _by_index(spans: Sequence[IndexSpan]) -> _SpansByIndex:
    union: _SpansByIndex = {}
    for span in spans:
        union.setdefault((span.kind, span.name), []).append(span)
    return union


def _lies_in(session: Session, union: _SpansByIndex) -> bool:
    spans = (*union.get(("token", session.token), ()), *union.get(("charger", session.charger_id), ()))
    return any(span.since <= max(session.started_at, 0.0) < span.until for span in spans)


def _matches(session: Session, query: SessionQuery) -> bool:
    """Apart from the times, which the bounds have seen to."""
    return (
        query.charger_id in (None, session.charger_id)
        and query.token in (None, session.token)
        and query.open in (None, session.ended_at is None)
        and query.flagged in (None, bool(session.flags))
    )
