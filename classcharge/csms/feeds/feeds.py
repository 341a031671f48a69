"""All of a site's feeds, and the tariff and PV forecast built from them."""

import asyncio
from datetime import datetime
from functools import partial
from pathlib import Path

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.energy import Pv
from classcharge.controller.forecasts.pv.forecaster import PvForecaster
from classcharge.controller.tariff import Tariff
from classcharge.csms.feeds.feed import Feed, FeedSpec
from classcharge.csms.feeds.specs import forecast_spec, price_spec
from classcharge.csms.mqtt.client import MqttClient

_POLL_S = 60
_REST_S = 1
"""The shortest time between refreshes, however many messages arrive."""
_GRACE_S = 120
"""How long the first download or retained message may take before missing values are reported."""
_AHEAD_S = 6 * 3600
"""Day-ahead prices that do not reach this far are overdue."""
_TOLERATED_FAILURES = 2
"""Failed downloads in a row that are not reported while the earlier values last."""


class Feeds:
    """Reads local files and the cache when it is made; `run` does the rest.

    `tariff` is replaced when prices change, and `pv` when the arrays do, so take them from here each time.
    """

    tariff: Tariff
    pv: PvForecaster
    """For the arrays whose power is read. Whoever reads it calls `observe`."""

    def __init__(self, site: Site, clock: Clock, cache_dir: Path | None, mqtt: MqttClient | None) -> None:
        self._clock, self._cache_dir, self._mqtt = clock, cache_dir, mqtt
        self._feeds: list[Feed] = []
        self._last_message: dict[str, bytes] = {}
        """For each subscribed topic; empty before the first."""
        self._wake = asyncio.Event()
        self._arrays: list[Pv] = []
        self.pv = PvForecaster((), site.premises.timezone)
        self.configure(site)

    def configure(self, site: Site) -> None:
        """Raises InputError for a bad file, and then changes nothing. Unchanged sources are not read again."""
        numbered = [(number, array) for number, array in enumerate(site.pv, 1) if array.is_read]
        specs = [price_spec(site), *(forecast_spec(site, array, number) for number, array in numbered)]
        feeds = [self._feed_for(spec) if spec else None for spec in specs]
        for spec, feed in zip(specs, feeds, strict=True):
            if spec and feed:
                self._adopt(feed, spec)
        self._site, self._configured_at = site, self._clock.now()
        self._prices, *self._forecasts = feeds
        self._feeds = list(filter(None, feeds))
        self.tariff = Tariff(site.tariff, site.premises.timezone)
        if (arrays := [array for _, array in numbered]) != self._arrays:
            history = self.pv.history()
            self._arrays, self.pv = arrays, PvForecaster(arrays, site.premises.timezone)
            self.pv.prime(history)
        self._apply_values()
        self._wake.set()

    async def run(self) -> None:
        """Refreshes until it is cancelled."""
        while True:
            self._wake.clear()
            with self._clock.hold():
                await asyncio.gather(*map(self._refresh, self._feeds))
            await self._clock.sleep(_REST_S)
            await self._clock.wait(self._wake, _POLL_S - _REST_S)

    @property
    def problems(self) -> dict[str, str]:
        """One sentence for each feed that needs attention, under "prices", "pv_forecast_1" and so on."""
        found = {feed.spec.name: self._problem(feed) for feed in self._feeds}
        return {name: sentence for name, sentence in found.items() if sentence}

    def _feed_for(self, spec: FeedSpec) -> Feed:
        for feed in self._feeds:
            if (feed.spec.name, feed.spec.fingerprint) == (spec.name, spec.fingerprint):
                return feed
        feed = Feed(spec, self._clock, self._cache_dir)
        feed.read_file()
        return feed

    def _adopt(self, feed: Feed, spec: FeedSpec) -> None:
        feed.reconfigure(spec)
        if not (topic := spec.source.topic) or feed in self._feeds:
            return
        if self._mqtt is None:
            feed.failure = f"there is no MQTT broker to hear {topic} from"
        elif topic not in self._last_message:
            self._last_message[topic] = b""
            self._mqtt.subscribe(topic, partial(self._on_message, topic))
        elif message := self._last_message[topic]:
            feed.messages.append(message)  # the broker sends its retained message only for a new subscription

    def _on_message(self, topic: str, payload: bytes, _retained: bool) -> None:
        """Retained messages are accepted too, since their values carry their own times."""
        if payload:
            self._last_message[topic] = payload
            for feed in self._feeds:
                if feed.spec.source.topic == topic:
                    feed.messages.append(payload)
                    self._wake.set()

    async def _refresh(self, feed: Feed) -> None:
        await feed.refresh()
        self._apply_values()

    def _apply_values(self) -> None:
        market = self._prices.known.values if self._prices else None
        if market and market is not self.tariff.market:
            self.tariff = Tariff(self._site.tariff, self._site.premises.timezone, market)
        for index, feed in enumerate(self._forecasts):
            if feed and feed.known.values:
                self.pv.set_forecast(index, feed.known.values, feed.known.low)

    def _problem(self, feed: Feed) -> str | None:
        now, values, source = self._clock.now(), feed.known.values, feed.spec.source
        is_prices = feed is self._prices
        subject = "Market prices" if is_prices else "PV forecasts"
        # Forecasts may leave out the night.
        missing_from = self.tariff.known_until(now) if is_prices else max(now, values.ends[-1] if values else now)
        if missing_from < now + (_AHEAD_S if is_prices else 1):
            if not feed.failure and not source.file and now < self._configured_at + _GRACE_S:
                return None
            local = datetime.fromtimestamp(missing_from, self._site.zone)
            when = f" from {local:%H:%M}" if missing_from > now else ""
            stand_in = self.tariff.fallback if is_prices else "the sun's path and recent readings"
            return f"{subject} are missing{when}, so plans use {stand_in}{f': {feed.failure}' if feed.failure else ''}."
        if feed.failure and (source.file or source.topic or feed.failures > _TOLERATED_FAILURES):
            return f"{subject} cannot be refreshed, so the earlier ones still count: {feed.failure}."
        return None
