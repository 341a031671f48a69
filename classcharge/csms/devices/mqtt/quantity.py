"""A reading that is the sum of numbers in messages, and why it is unknown when it is."""

import logging
import math
from dataclasses import dataclass
from typing import Any

from classcharge.config.devices import TopicValue
from classcharge.csms.devices.mqtt.payloads import ABSENT, find, is_no_value, number, quoted, total

log = logging.getLogger(__name__)

NEVER = -math.inf


@dataclass(slots=True)
class Term:
    """The last that was heard from one source."""

    source: TopicValue
    topic: str
    unit: str
    factor: float
    needed: bool
    value: float | None = None
    heard_at: float = NEVER
    misread: str | None = None
    """What is wrong with the last payload, if it held neither a number nor a word for "no value"."""
    passed_over: str | None = None
    """Why the last payload did not count at all."""

    def take(self, topic: str, payload: bytes, document: Any, now: float) -> None:
        source = self.source
        found = find(document, source.path)
        if found is ABSENT:
            self.passed_over = f"{topic} has {quoted(payload)}, without {source.path}. Check its path"
            return
        value, expected = total(found, (self.unit, source.scale)), source.path
        if value is not None and source.direction_path is not None:
            expected, found = source.direction_path, find(document, source.direction_path)
            direction = number(found)
            value = None if direction is None else math.copysign(value, direction)
        self.topic, self.misread, self.passed_over = topic, None, None
        if value is None and not is_no_value(found if isinstance(document, dict | list) else document):
            place = f" at {expected}" if expected else ""
            self.misread = f"{topic} has {quoted(payload)}, with no plain number{place}. Check its path and scale"
        self.value = None if value is None else value * self.factor
        self.needed |= value is not None
        self.heard_at = now


@dataclass(slots=True)
class Quantity:
    """A sum of sources, which is unknown unless every one that is needed is fresh."""

    key: str
    device: str
    terms: list[Term]
    max_age_s: float
    lowest: float
    highest: float
    _warned: bool = False

    def at(self, now: float) -> float | None:
        result = self._sum(now)
        if result is None or self.lowest <= result <= self.highest:
            return result
        if not self._warned:
            self._warned = True
            log.warning(
                "%s of %s reads %g, which cannot be; check its scale, sign and rating", self.key, self.device, result
            )
        return None

    def misread(self, now: float) -> str | None:
        """Why it is unknown, if that is for a payload which was not understood or cannot be right."""
        if (result := self._sum(now)) is not None and not self.lowest <= result <= self.highest:
            return f"Its {self.key} reads {result:g}, which cannot be. Check its scale, sign and rating"
        return next((term.misread for term in self.terms if term.misread and self._is_fresh(term, now)), None)

    def problem(self, now: float) -> str | None:
        """Why it is unknown; None if it is known."""
        if self.at(now) is not None:
            return None
        if misread := self.misread(now):
            return misread
        for term in [term for term in self.terms if term.needed] or self.terms:
            if not self._is_fresh(term, now):
                return term.passed_over or f"Nothing has come on {term.topic} for {self.max_age_s:g} s"
            if term.value is None:
                return f"{term.topic} has no value for {self.key}"
        return f"Its {self.key} is not set"

    @property
    def heard_at(self) -> float:
        return min(term.heard_at for term in self.terms if term.needed)

    def _is_fresh(self, term: Term, now: float) -> bool:
        return abs(now - term.heard_at) <= self.max_age_s

    def _sum(self, now: float) -> float | None:
        result = None
        for term in self.terms:
            if term.needed:
                if term.value is None or not self._is_fresh(term, now):
                    return None
                result = term.value + (result or 0.0)
            elif term.misread and self._is_fresh(term, now):
                return None
        return result
