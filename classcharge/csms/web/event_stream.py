"""The live event stream. While anyone listens, the site is read once a real second for all of them."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import dataclass, field

import orjson
from starlette.exceptions import HTTPException

from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.views.card_screen import SiteCards
from classcharge.csms.views.cards import screened, sees_cards
from classcharge.csms.views.chargers import ChargerViews
from classcharge.csms.views.shapes import Shape
from classcharge.csms.views.site import SiteViews
from classcharge.tasks import Pace

MAX_LISTENERS = 100
_EVERY_S = 1.0


@dataclass(frozen=True, slots=True)
class _SiteJson:
    events: dict[str, str] = field(default_factory=dict)
    chargers: dict[str, str] = field(default_factory=dict)
    stale_at: float = -math.inf


class EventStream:
    def __init__(self, registry: ChargerRegistry, chargers: ChargerViews, views: SiteViews, cards: SiteCards) -> None:
        self.listeners = 0
        self.closed = False
        """This node no longer controls the site."""
        self._registry, self._chargers, self._views, self._cards = registry, chargers, views, cards
        self._latest = {False: _SiteJson(), True: _SiteJson()}
        """By whether cards' numbers are hidden."""
        self._reading = asyncio.Lock()

    def listen(self, allowed: Callable[[], bool]) -> AsyncIterator[str]:
        """Server-sent events: everything at first, and then what has changed, for as long as `allowed()`."""
        if self.listeners >= MAX_LISTENERS:
            raise HTTPException(429, f"{MAX_LISTENERS} event streams are open already", {"Retry-After": "10"})
        return self._events(allowed, hides=not sees_cards())

    async def _events(self, allowed: Callable[[], bool], *, hides: bool) -> AsyncIterator[str]:
        self.listeners += 1
        try:
            yield "retry: 2000\n\n"
            before = None
            while not self.closed:
                latest = await self._shared(hides=hides)
                if not allowed():
                    return
                yield "".join(f"event: {name}\ndata: {data}\n\n" for name, data in _changes(before, latest))
                before = latest
                await asyncio.sleep(max(0.0, latest.stale_at - time.monotonic()) + 0.01)
        finally:
            self.listeners -= 1

    async def _shared(self, *, hides: bool) -> _SiteJson:
        async with self._reading:
            if time.monotonic() >= self._latest[hides].stale_at:
                with screened(self._cards, hides=hides):  # The request's own screen knows only the cards of its start.
                    self._latest[hides] = await self._read()
            return self._latest[hides]

    async def _read(self) -> _SiteJson:
        pace, chargers = Pace(), {}
        for charger_id in list(self._registry.chargers):
            if charger := self._registry.chargers.get(charger_id):
                chargers[charger_id] = self._chargers.charger(charger).model_dump_json()
            await pace.rest_if_due()
        events = {
            "alarms": _items(self._views.alarms()),
            "circuits": _items(self._views.circuits()),
            "status": self._views.status().model_dump_json(),
        }
        # A site of thousands of chargers is read less often.
        return _SiteJson(events, chargers, time.monotonic() + max(_EVERY_S, len(chargers) / 500))


def _items(shapes: Iterable[Shape]) -> str:
    return f'{{"items":[{",".join(shape.model_dump_json() for shape in shapes)}]}}'


def _changes(before: _SiteJson | None, now: _SiteJson) -> Iterable[tuple[str, str]]:
    known = before or _SiteJson()
    changed = [data for key, data in now.chargers.items() if data != known.chargers.get(key)]
    removed = sorted(known.chargers.keys() - now.chargers.keys())
    if changed or removed or before is None:
        rest = orjson.dumps({"removed": removed, "complete": before is None}).decode()
        yield "chargers", f'{{"items":[{",".join(changed)}],{rest[1:]}'
    yield from ((name, data) for name, data in now.events.items() if name == "status" or data != known.events.get(name))
