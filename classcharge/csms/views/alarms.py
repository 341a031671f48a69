"""Alarms."""

from typing import Literal

from classcharge.csms.views.cards import CardText
from classcharge.csms.views.shapes import Instant, Shape


class AlarmView(Shape):
    id: str
    kind: str
    subject: str
    """A charger, a connector as `CHARGER/1`, a circuit, a device, or empty for the site."""
    message: CardText
    advice: str
    """What to do about it."""
    severity: Literal["warning", "critical"]
    """Critical: a breaker or a session is at risk."""
    since: Instant
    """When its cause began."""
    acknowledged_at: Instant | None


class AlarmEvent(AlarmView):
    active: bool
    """It has begun; or else it has ended."""
    at: Instant


class PastAlarm(AlarmView):
    ended_at: Instant
    """For one that ended while no node ran, the next start."""
