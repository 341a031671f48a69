"""Connects a running site to its API, and to the systems that it notifies."""

import asyncio

from classcharge.csms.live.site import LiveSite
from classcharge.csms.notify.mqtt_publisher import Publisher
from classcharge.csms.notify.session_webhook import SessionWebhook
from classcharge.csms.notify.webhook import Webhook
from classcharge.csms.ocpp.gateway import Gateway
from classcharge.csms.views.card_screen import SiteCards
from classcharge.csms.web.app import make_app
from classcharge.csms.web.auth.access import Access
from classcharge.csms.web.auth.driver_passes import DriverPasses
from classcharge.csms.web.day import DayReader
from classcharge.csms.web.event_stream import EventStream
from classcharge.csms.web.metrics import Metrics
from classcharge.csms.web.middleware import AccessMiddleware
from classcharge.csms.web.today import Today
from classcharge.csms.web.would_save import WouldSave


class Web:
    def __init__(self, live: LiveSite, gateway: Gateway) -> None:
        counters = gateway.counters
        registry, views, store, clock, settings = live.registry, live.views, live.store, live.clock, live.site.http
        self._access = Access(settings, store, clock)
        self._cards = SiteCards(registry, live.tokens, live.refused_tokens, store)
        self._passes = DriverPasses(registry, live.tokens, live.drivers, store, clock)
        self._events = EventStream(registry, live.charger_views, views, self._cards)
        observing = live.control.observing
        self._would_save = observing and WouldSave(observing, registry, live.accounts, live.feeds, store, clock)
        app = make_app(
            registry=registry,
            views=views,
            charger_views=live.charger_views,
            operations=live.operations,
            planner=live.planner,
            commissioning=live.commissioning,
            wiring_checks=live.wiring_checks,
            upstream=live.upstream,
            announcements=live.announcements,
            dimmer=live.dimmer,
            tokens=live.tokens,
            drivers=live.drivers,
            ledger=live.ledger,
            privacy=live.privacy,
            refused_tokens=live.refused_tokens,
            alarms=live.alarms,
            ocpp_ports=lambda: (gateway.port, gateway.tls_port),
            store=store,
            clock=clock,
            access=self._access,
            passes=self._passes,
            events=self._events,
            today=Today(registry, views, DayReader(live.accounts, store), live.planner, clock),
            would_save=self._would_save,
            metrics=Metrics(views, live.control, live.planner, store, live.mqtt, clock, counters, self._access),
        )
        self.app = AccessMiddleware(app, registry, self._access, self._cards, live.audit)
        self._notifiers: list[Publisher | Webhook | SessionWebhook] = (
            [live.session_webhook] if live.session_webhook else []
        )
        if live.mqtt is not None:
            self._notifiers.append(Publisher(registry, views, live.alarms, live.mqtt))
        if settings.webhook_url is not None:
            self._notifiers.append(Webhook(registry, views, live.alarms, settings.webhook_url.get_secret_value()))

    async def load(self) -> None:
        await self._access.load()
        await self._cards.load()
        await self._passes.load()
        if self._would_save:
            await self._would_save.load()

    async def run(self) -> None:
        """Its background work, until cancelled. Only the saving of an observing site goes by the site's clock."""
        self._events.closed = False
        try:
            async with asyncio.TaskGroup() as tasks:
                for notifier in self._notifiers:
                    tasks.create_task(notifier.run())
                await (self._would_save.run() if self._would_save else asyncio.Future())
        finally:
            self._events.closed = True
