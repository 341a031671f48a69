"""Follows one device's topics, and knows which of its readings can be believed."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from classcharge.clock import Clock
from classcharge.config.devices import Device, KeepAlive, TopicValue
from classcharge.csms.devices.mqtt.payloads import ABSENT, decode, find, number, total
from classcharge.csms.mqtt.client import MqttClient

log = logging.getLogger(__name__)

IMPLAUSIBLE = 2.0
"""A power of this many times the device's rating is a fault, such as W taken for kW."""
_ONLINE = {b"online", b"true", b"1"}
_NEVER = -math.inf


@dataclass(slots=True)
class _Term:
    """The last that was heard from one source."""

    source: TopicValue
    factor: float
    needed: bool
    value: float | None = None
    heard_at: float = _NEVER

    def take(self, document: Any, now: float) -> None:
        found = find(document, self.source.path)
        if found is ABSENT:
            return
        value = total(found)
        if value is not None and self.source.direction_path is not None:
            direction = number(find(document, self.source.direction_path))
            value = None if direction is None else math.copysign(value, direction)
        self.value = None if value is None else value * self.factor
        self.needed |= value is not None
        self.heard_at = now


@dataclass(slots=True)
class Quantity:
    """A sum of sources, which is unknown unless every one that is needed is fresh."""

    name: str
    terms: list[_Term]
    max_age_s: float
    lowest: float
    highest: float
    _warned: bool = False

    def at(self, now: float) -> float | None:
        result = None
        for term in self.terms:
            if term.needed:
                if term.value is None or abs(now - term.heard_at) > self.max_age_s:
                    return None
                result = term.value + (result or 0.0)
        if result is None or self.lowest <= result <= self.highest:
            return result
        if not self._warned:
            self._warned = True
            log.warning("%s reads %g, which cannot be; check its scale, sign and rating", self.name, result)
        return None

    @property
    def heard_at(self) -> float:
        return min(term.heard_at for term in self.terms if term.needed)


class Reader:
    """Reads a resolved device. Without a client, nothing is ever known."""

    def __init__(
        self, name: str, device: Device, mqtt: MqttClient | None, clock: Clock, on_reading: Callable[[], object]
    ) -> None:
        self.name = name
        self._on_reading = on_reading
        self._device = device
        self._mqtt = mqtt
        self._clock = clock
        self._terms: dict[str, list[_Term]] = {}
        self._offline: set[str] = set()
        self._heard_at = _NEVER
        if mqtt is None:
            return
        mqtt.on_connect(self._reconnected)
        for topic in device.online_topics:
            mqtt.subscribe(self.topic(topic), partial(self._online_message, topic))
        if device.heartbeat_topic:
            mqtt.subscribe(self.topic(device.heartbeat_topic), self._heartbeat)
        if device.keep_alive:
            clock.call_later(0, partial(self._keep_alive, device.keep_alive))

    def topic(self, template: str) -> str:
        return template.replace("{topic}", self._device.own_topic(self._mqtt.prefix if self._mqtt else ""))

    def quantity(
        self,
        key: str,
        sources: Iterable[TopicValue],
        sign: int = 1,
        lowest: float = -math.inf,
        highest: float = math.inf,
    ) -> Quantity:
        """Starts to follow a sum of sources. A result outside the bounds is taken for a fault."""
        terms = [_Term(source, source.scale * source.sign * sign, needed=not source.optional) for source in sources]
        for term in terms:
            topic = self.topic(term.source.topic)
            if self._mqtt and topic not in self._terms:
                self._mqtt.subscribe(topic, partial(self._value_message, topic))
            self._terms.setdefault(topic, []).append(term)
        return Quantity(f"{key} of {self.name}", terms, self._device.max_age_s, lowest, highest)

    def is_publishing(self, now: float) -> bool:
        """It has lately sent something, though perhaps no usable value."""
        return now - self._heard_at <= self._device.max_age_s

    def _all_terms(self) -> list[_Term]:
        return [term for terms in self._terms.values() for term in terms]

    def _value_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            return
        self._heard_at = now = self._clock.now()
        if not self._offline:
            document = decode(payload)
            for term in self._terms[topic]:
                term.take(document, now)
            self._on_reading()

    def _online_message(self, topic: str, payload: bytes, _retained: bool) -> None:
        if payload.strip().lower() in _ONLINE:
            self._offline.discard(topic)
        else:
            self._offline.add(topic)
            self._forget()

    def _heartbeat(self, payload: bytes, retained: bool) -> None:
        if retained or not payload:
            return
        now = self._clock.now()
        resumed = not self.is_publishing(now)
        self._heard_at = now
        for term in self._all_terms():
            if now - term.heard_at <= self._device.max_age_s:
                term.heard_at = now
        if resumed:
            self._ask()

    def _forget(self) -> None:
        for term in self._all_terms():
            term.heard_at = _NEVER

    def _reconnected(self) -> None:
        self._offline.clear()
        if self._device.heartbeat_topic:
            self._forget()  # a change may have been missed, and a heartbeat must not vouch for the value before it
        self._ask()

    def _keep_alive(self, keep_alive: KeepAlive) -> None:
        self._ask()
        self._clock.call_later(keep_alive.interval_s, partial(self._keep_alive, keep_alive))

    def _ask(self) -> None:
        keep_alive = self._device.keep_alive
        if keep_alive is None or self._mqtt is None:
            return
        oldest = self._clock.now() - self._device.max_age_s
        terms = self._all_terms()
        missing = [term for term in terms if term.heard_at < oldest]
        complete = len(missing) < len(terms) and not any(term.needed for term in missing)
        payload = keep_alive.payload if complete or keep_alive.first_payload is None else keep_alive.first_payload
        self._mqtt.publish(self.topic(keep_alive.topic), payload)
