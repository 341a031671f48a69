"""The API, the console and the driver's page, and what the site tells Prometheus, MQTT and a webhook.

A request passes the `gate`, which knows the caller from `access` and writes the `audit` log, and then a route in `api`.
Routes answer with `views` of the running site. The pages in `static` use nothing but those routes.
"""

import asyncio
from collections.abc import Mapping

from classcharge.csms.live.site import LiveSite
from classcharge.csms.notify.mqtt_publisher import Publisher
from classcharge.csms.notify.webhook import Webhook
from classcharge.csms.web.app import make_app
from classcharge.csms.web.auth.access import Access
from classcharge.csms.web.auth.driver_passes import DriverPasses
from classcharge.csms.web.context import Services
from classcharge.csms.web.event_stream import EventStream
from classcharge.csms.web.metrics import Metrics
from classcharge.csms.web.middleware import AccessMiddleware
from classcharge.csms.web.today import Today


class Web:
    def __init__(self, live: LiveSite, counters: Mapping[str, int]) -> None:
        settings = live.site.http
        access = Access(settings, live.store)
        self._services = Services(
            live, access, DriverPasses(live), EventStream(live), Today(live), Metrics(live, counters, access)
        )
        self.app = AccessMiddleware(make_app(self._services), live, access)
        self._messengers: list[Publisher | Webhook] = []
        if live.mqtt is not None:
            self._messengers.append(Publisher(live, live.mqtt))
        if settings.webhook_url is not None:
            self._messengers.append(Webhook(live, settings.webhook_url.get_secret_value()))

    async def load(self) -> None:
        """Reads what it keeps in the store."""
        await self._services.access.load()
        await self._services.passes.load()

    async def run(self) -> None:
        """Its background work, until cancelled. That goes by real time, and sets no timer on the site's clock."""
        self._services.events.closed = False
        try:
            async with asyncio.TaskGroup() as tasks:
                for messenger in self._messengers:
                    tasks.create_task(messenger.run())
                await asyncio.Future()
        finally:
            self._services.events.closed = True
