"""Posts alarms to an address of the operator's."""

import asyncio
from collections import deque

import httpx

from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.notify.posting import keep_posting, post
from classcharge.csms.views.alarms import AlarmEvent
from classcharge.csms.views.site import SiteViews

_FAILED = "webhook_failed"
_MAX_WAITING = 1000
_MAX_LINES = 10
_INERT = str.maketrans("<>@[]", "\u2039\u203a\uff20()")
"""In a chat these would make links and mentions of a charger's words."""


class Webhook:
    def __init__(self, registry: ChargerRegistry, views: SiteViews, alarms: Alarms, url: str) -> None:
        self._registry, self._views, self._alarms, self._url = registry, views, alarms, url
        self._waiting: deque[AlarmEvent] = deque(maxlen=_MAX_WAITING)
        self._news = asyncio.Event()
        alarms.subscribe(self._hear)

    async def run(self) -> None:
        await keep_posting(self._news, self._send)

    async def _send(self, client: httpx.AsyncClient) -> bool:
        events = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if failure := await self._post(client, events):
            self._waiting = deque([*events, *self._waiting], maxlen=_MAX_WAITING)
        message = f"Alarms do not reach the webhook: {failure}. They are kept and sent again."
        self._alarms.sync("webhook", [Alarm(_FAILED, "", message)] if failure else [])
        return not failure

    def _hear(self, alarm: Alarm, active: bool) -> None:
        if alarm.kind != _FAILED:
            self._waiting.append(self._views.alarm_event(alarm, active))
            self._news.set()

    async def _post(self, client: httpx.AsyncClient, events: list[AlarmEvent]) -> str | None:
        """Returns what went wrong."""
        site = self._registry.site.premises
        lines = [f"{event.severity.title() if event.active else 'Over'}: {event.message}" for event in events]
        lines[_MAX_LINES:] = [f"and {len(lines) - _MAX_LINES} more"] if len(lines) > _MAX_LINES else []
        body = {
            "site": site.id,
            "text": "\n".join(" ".join(line.split()) for line in (site.name, *lines)).translate(_INERT),
            "events": [event.model_dump(mode="json") for event in events],
        }
        return await post(client, self._url, body)
