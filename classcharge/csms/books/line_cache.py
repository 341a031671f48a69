"""Keeps the lines of the months that someone is looking at, since a large month takes seconds to work out."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from classcharge.csms.books.line import Line
from classcharge.csms.contract.session import Session

_MONTHS = 2
_KEPT_S = 900.0


@dataclass(slots=True)
class CachedMonth:
    basis: tuple[object, ...]
    """All that the lines depend on, besides their sessions and corrections."""
    complete: bool = False
    lines: dict[int, list[Line]] = field(default_factory=dict)
    """By session id. One that is still running has none."""
    outdated: set[int] = field(default_factory=set)


class LineCache:
    def __init__(self) -> None:
        self._months: dict[str, CachedMonth] = {}
        self._lock = asyncio.Lock()
        self._expiry: asyncio.TimerHandle | None = None

    def changed(self, session: Session) -> None:
        for month in self._months.values():
            if session.ended_at is not None or month.lines.get(session.id) != []:
                month.outdated.add(session.id)

    def clear(self) -> None:
        self._months.clear()

    @asynccontextmanager
    async def month(self, name: str, basis: tuple[object, ...]) -> AsyncIterator[CachedMonth]:
        """The caller brings it up to date. If that fails, it starts empty the next time."""
        async with self._lock:
            month = self._months.pop(name, None)
            if month is None or not month.complete or month.basis != basis:
                month = CachedMonth(basis)
            self._months = dict([*self._months.items(), (name, month)][-_MONTHS:])
            if self._expiry is not None:
                self._expiry.cancel()
            self._expiry = asyncio.get_running_loop().call_later(_KEPT_S, self.clear)
            try:
                yield month
            except BaseException:
                month.complete = False
                raise
            month.complete = True
