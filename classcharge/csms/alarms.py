"""What needs an operator's attention."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

from classcharge.clock import Clock
from classcharge.csms.alarm_advice import advice_for
from classcharge.csms.ocpp.card_words import without_uids
from classcharge.csms.store import Store
from classcharge.csms.store.checkpoint import Checkpoint
from classcharge.csms.store.tables import RecordLog, RecordTable
from classcharge.errors import NotFoundError

log = logging.getLogger(__name__)

_INCIDENT_S = 3600
_INHERITED_S = 300
"""How long after a start an earlier alarm may take to show again."""


@dataclass(frozen=True, slots=True)
class Alarm:
    """A stored format: only add to it."""

    kind: str
    subject: str
    """A charger, a connector as `CHARGER/1`, a device, or empty for the site."""
    message: str
    severity: Literal["warning", "critical"] = "warning"
    """Critical: a breaker or a session is at risk."""
    since: float = 0.0
    """When its cause began. It is filled in, unless whoever raises the alarm knows better."""
    grace_s: float = 0.0
    """How long its cause must have lasted before it is raised."""
    expires_at: float | None = None
    """Of an incident, which has no cause that could end."""
    acknowledged_at: float | None = None

    @property
    def id(self) -> str:
        return f"{self.kind}:{self.subject}"

    @property
    def advice(self) -> str:
        return advice_for(self.kind, self.subject)


_STANDING = RecordTable("alarms", Alarm, omit_defaults=True)
PAST_ALARMS = RecordLog("alarms", Alarm)
"""Each at the instant of its end, under one key."""
PAST = "ended"


class Alarms:
    """Those that stand. Listeners hear once of each start and end. Call `load` first, and `keep` regularly."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self.active: dict[str, Alarm] = {}
        self._listeners: list[Callable[[Alarm, bool], object]] = []
        self._store, self._clock, self._checkpoint = store, clock, Checkpoint(store)
        self._groups: dict[str, dict[str, float]] = {}
        """The causes that hold, raised or not, and since when."""
        self._inherited: dict[str, Alarm] = {}
        """Those that stood when the last process ended, and have not shown again."""
        self._started_at = clock.now()

    async def load(self) -> None:
        for alarm in (await _STANDING.read(self._store)).values():
            (self._inherited if alarm.expires_at is None else self.active)[alarm.id] = alarm

    def subscribe(self, listener: Callable[[Alarm, bool], object]) -> None:
        """It hears of each alarm, and whether that began or ended."""
        self._listeners.append(listener)

    def groups(self) -> list[str]:
        """Those in which some cause holds."""
        return list(self._groups)

    def sync(self, group: str, alarms: Iterable[Alarm]) -> None:
        """These are all of a group's causes that hold now."""
        now, before, causes = self._clock.now(), self._groups.pop(group, {}), {}
        current = {alarm.id: alarm for alarm in alarms}
        for alarm_id in before.keys() - current.keys():
            self._end(self.active.pop(alarm_id, None), now)
        for alarm_id, alarm in current.items():
            since = causes[alarm_id] = min(now, before.get(alarm_id, now), alarm.since or now)
            if alarm_id in self.active or alarm_id in self._inherited or now - since >= alarm.grace_s:
                self._begin(alarm, since)
        if causes:
            self._groups[group] = causes

    def incident(self, alarm: Alarm) -> None:
        """Something that happened once. It stands for an hour."""
        self._begin(replace(alarm, expires_at=self._clock.now() + _INCIDENT_S), self._clock.now())

    async def acknowledge(self, alarm_id: str) -> Alarm:
        """Says that someone has seen it. It still stands until it ends."""
        if (alarm := self.active.get(alarm_id)) is None:
            raise NotFoundError(f"no alarm {alarm_id[:100]!r} stands")
        alarm = self.active[alarm_id] = replace(alarm, acknowledged_at=alarm.acknowledged_at or self._clock.now())
        self._checkpoint.add(_STANDING.put(alarm_id, alarm))
        await self._store.commit(_STANDING.put(alarm_id, alarm))
        return alarm

    async def reword(self, words: Callable[[Alarm], str]) -> None:
        """Gives those that stand another message. Returns once all that has changed is stored."""
        for alarms in (self.active, self._inherited):
            for alarm_id, alarm in alarms.items():
                alarms[alarm_id] = replace(alarm, message=words(alarm))
                self._checkpoint.add(_STANDING.put(alarm_id, alarms[alarm_id]))
        await self._checkpoint.stored()

    def keep(self) -> None:
        """Ends incidents, and stores what has changed."""
        now = self._clock.now()
        for alarm in [each for each in self.active.values() if (each.expires_at or math.inf) <= now]:
            self._end(self.active.pop(alarm.id), now)
        while self._inherited and abs(now - self._started_at) >= _INHERITED_S:
            self._end(self._inherited.popitem()[1], self._started_at)
        if self._store.healthy:
            self._checkpoint.commit()

    def _begin(self, alarm: Alarm, since: float) -> None:
        known = self.active.get(alarm.id)
        if earlier := known or self._inherited.pop(alarm.id, None):
            # A repeated incident is news again.
            seen_at = None if alarm.expires_at else earlier.acknowledged_at
            alarm = replace(alarm, since=earlier.since, acknowledged_at=seen_at)
        else:
            alarm = replace(alarm, since=since)
        self.active[alarm.id] = alarm
        if known is None or (known.expires_at, known.severity) != (alarm.expires_at, alarm.severity):
            self._checkpoint.add(_STANDING.put(alarm.id, alarm))
        if known is None:
            level = logging.ERROR if alarm.severity == "critical" else logging.WARNING
            log.log(level, "alarm %r: %r", alarm.id, without_uids(f"{alarm.message} {alarm.advice}", alarm.subject))
            self._tell(alarm, True)

    def _end(self, alarm: Alarm | None, at: float) -> None:
        if alarm is not None:
            self._checkpoint.add(_STANDING.delete(alarm.id), PAST_ALARMS.append(PAST, at, alarm))
            log.info("alarm %r is over", alarm.id)
            self._tell(alarm, False)

    def _tell(self, alarm: Alarm, active: bool) -> None:
        for listener in self._listeners:
            listener(alarm, active)
