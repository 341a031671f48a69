"""What needs an operator's attention."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

from classcharge.clock import Clock

log = logging.getLogger(__name__)

_INCIDENT_S = 3600


@dataclass(frozen=True, slots=True)
class Alarm:
    kind: str
    subject: str
    """A charger, a connector as `CHARGER/1`, a device, or empty for the site."""
    message: str
    severity: Literal["warning", "critical"] = "warning"
    """Critical: a breaker or a session is at risk."""
    since: float = 0.0

    @property
    def id(self) -> str:
        return f"{self.kind}:{self.subject}"


class Alarms:
    """Those that stand. Listeners hear once of each start and end. Call `expire` regularly to end incidents."""

    def __init__(self, clock: Clock) -> None:
        self.active: dict[str, Alarm] = {}
        self._listeners: list[Callable[[Alarm, bool], object]] = []
        self._clock = clock
        self._groups: dict[str, set[str]] = {}
        self._incidents: dict[str, float] = {}

    def subscribe(self, listener: Callable[[Alarm, bool], object]) -> None:
        """It hears of each alarm, and whether that began or ended."""
        self._listeners.append(listener)

    def sync(self, group: str, alarms: Iterable[Alarm]) -> None:
        """These are all of a group's conditions that hold now."""
        current = {alarm.id: alarm for alarm in alarms}
        for alarm_id in self._groups.get(group, set()) - current.keys():
            self._end(alarm_id)
        for alarm in current.values():
            self._begin(alarm)
        self._groups[group] = set(current)

    def incident(self, alarm: Alarm) -> None:
        """Something that happened once. It stands for an hour."""
        self._incidents[alarm.id] = self._clock.now() + _INCIDENT_S
        self._begin(alarm)

    def expire(self) -> None:
        now = self._clock.now()
        for alarm_id in [key for key in self.active if self._incidents.get(key, math.inf) <= now]:
            del self._incidents[alarm_id]
            self._end(alarm_id)

    def _begin(self, alarm: Alarm) -> None:
        known = self.active.get(alarm.id)
        alarm = self.active[alarm.id] = replace(alarm, since=known.since if known else self._clock.now())
        if known is None:
            level = logging.ERROR if alarm.severity == "critical" else logging.WARNING
            log.log(level, "alarm %r: %r", alarm.id, alarm.message)
            self._tell(alarm, True)

    def _end(self, alarm_id: str) -> None:
        if alarm := self.active.pop(alarm_id, None):
            log.info("alarm %r is over", alarm_id)
            self._tell(alarm, False)

    def _tell(self, alarm: Alarm, active: bool) -> None:
        for listener in self._listeners:
            listener(alarm, active)
