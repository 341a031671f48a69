"""Notices when something else steers a battery: by the device's settings, or by setpoints that are not ours."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from classcharge.clock import Clock
from classcharge.config.devices import Conflict, Setpoint
from classcharge.csms.devices.mqtt.payloads import ABSENT, decode, find, number, quoted, word
from classcharge.csms.mqtt.client import MqttClient

_ECHO_S = 15
"""How long a setpoint may take to show."""
_WRITES = 3
"""Fewer may come from a node that hands over, or from a device that restarts."""
_WINDOW_S = 300
"""In which those are counted, and for how long after them the battery is left to the other controller."""
_REPORTED_S = 900
"""Longer than that, so that the alarm stands while steering is tried again."""


class Conflicts:
    def __init__(self, setpoint: Setpoint, topic: Callable[[str], str], mqtt: MqttClient | None, clock: Clock) -> None:
        self._setpoint, self._clock = setpoint, clock
        self._settings: dict[int, str] = {}
        """The message of each conflict that holds."""
        self._sent: deque[tuple[float, object]] = deque(maxlen=200)
        self._shown: object = ABSENT
        self._foreign_at: deque[float] = deque(maxlen=_WRITES)
        self._overwritten_at = -math.inf
        self._overwritten = ""
        if mqtt is None:
            return
        for position, conflict in enumerate(setpoint.conflicts):
            mqtt.subscribe(topic(conflict.topic), partial(self._setting_message, position, conflict))
        if setpoint.read_back_topic:
            read_back = topic(setpoint.read_back_topic)
            mqtt.subscribe(read_back, partial(self._read_back_message, read_back))

    def note_sent(self, payload: bytes, now: float) -> None:
        self._sent.append((now, self._value(payload)))

    def forbid_steering(self, now: float) -> bool:
        return bool(self._settings) or abs(now - self._overwritten_at) < _WINDOW_S

    def cause(self, now: float) -> str | None:
        """What is wrong, and what to do."""
        overwritten = self._overwritten if abs(now - self._overwritten_at) < _REPORTED_S else None
        return next(iter(self._settings.values()), overwritten)

    def _setting_message(self, position: int, conflict: Conflict, payload: bytes, _retained: bool) -> None:
        """A setting is sent when it changes, so the last word counts however old it is."""
        if (found := find(decode(payload), conflict.path)) is ABSENT:
            return
        if word(found) in map(word, conflict.values):
            self._settings[position] = conflict.message.rstrip(".")
        elif self._settings.pop(position, None):  # That setting explains the setpoints which were not ours.
            self._foreign_at.clear()
            self._overwritten_at = -math.inf

    def _read_back_message(self, topic: str, payload: bytes, retained: bool) -> None:
        value, now = self._value(payload), self._clock.now()
        if retained or not payload or value is ABSENT or value == self._shown:
            return
        self._shown = value
        ours = [sent for at, sent in self._sent if abs(now - at) <= _ECHO_S or at == self._sent[-1][0]]
        if any(self._is_same(value, sent) for sent in ours):
            return
        self._foreign_at.append(now)
        if len(self._foreign_at) == _WRITES and abs(now - self._foreign_at[0]) <= _WINDOW_S:
            self._overwritten_at = now
            self._overwritten = f"Another controller changes its setpoint: {topic} had {quoted(payload)}. Stop that one"

    def _value(self, payload: bytes) -> object:
        document = decode(payload)
        found = find(document, self._setpoint.path) if isinstance(document, dict | list) else document
        return found if (parsed := number(found)) is None else parsed

    def _is_same(self, shown: object, sent: object) -> bool:
        """A device may round a setpoint, to a whole number of its unit at the most."""
        if isinstance(shown, float) and isinstance(sent, float):
            return abs(shown - sent) < 1
        return shown == sent
