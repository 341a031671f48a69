"""Every key that was entered for a charger's meters, so that a reading outlasts its meter."""

from dataclasses import dataclass, field

from classcharge.config.premises import Charger
from classcharge.csms.contract.session import Session
from classcharge.csms.store.tables import RecordTable


@dataclass(slots=True)
class EnteredKey:
    key: str
    """In hex."""
    connector_id: int | None = None
    """None for all."""
    since: float = 0.0
    until: float | None = None
    meter: str | None = None
    """The serial number in the first reading that it fitted."""

    def speaks_for(self, meter: str, started_at: float) -> bool:
        """Whether a reading of that meter, in a session that started then, is invalid if no key fits it."""
        if self.meter is None:
            return self.until is None  # One that was withdrawn and had never fitted was a mistake.
        return self.since <= started_at or self.meter == meter


@dataclass(slots=True)
class KeyHistory:
    keys: list[EnteredKey] = field(default_factory=list)
    rechecked: bool = True
    """The flags of the charger's sessions agree with these keys."""

    def follow(self, charger: Charger | None, now: float) -> bool:
        """Takes the charger's present setting. Returns whether that has changed."""
        setting = charger and charger.meter_key
        by_connector = {None: setting} if isinstance(setting, str) else dict(enumerate(setting or (), 1))
        wanted = [(connector_id, key) for connector_id, key in by_connector.items() if key]
        if set(wanted) == {(each.connector_id, each.key) for each in self.keys if each.until is None}:
            return False
        known = [(each.connector_id, each.key) for each in self.keys]
        self.keys += [EnteredKey(key, number, now) for number, key in wanted if (number, key) not in known]
        for each in self.keys:
            each.until = None if (each.connector_id, each.key) in wanted else each.until or now
        return True

    def for_session(self, session: Session) -> list[EnteredKey]:
        """Those of its connector that were in force at its start or were entered later, the latest first."""
        return [
            each
            for each in reversed(self.keys)
            if (each.until is None or session.started_at < each.until)
            and (None in (each.connector_id, session.connector_id) or each.connector_id == session.connector_id)
        ]


KEY_HISTORIES = RecordTable("meter-keys", KeyHistory)
"""By charger."""
