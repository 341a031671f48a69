"""Writes the audit log. What anyone can cause again and again is bounded, so that it cannot fill the store."""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordLog
from classcharge.text import first_few

log = logging.getLogger(__name__)

AUDIT = RecordLog("audit", dict[str, str | int])
"""Flat, so that a name can be erased from any field. An entry with a `method` is put into words when it is read."""
COMMANDS = "commands"
_MAX_CHARACTERS = 1000
_HOUR_S = 3600
_CHANGES_AN_HOUR = 60
_NOT_BY_HTTP: dict[str, str | int] = dict.fromkeys(("address", "method", "path", "request", "result"), "")


@dataclass
class _Hour:
    began_at: float
    marks: list[Hashable]


class AuditLog:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._hours: dict[str, _Hour] = {}

    def add(self, **fields: str | int) -> None:
        """`fields` are those of the API's entries. The ones that describe a request may be left out."""
        entry = {name: it[:_MAX_CHARACTERS] if isinstance(it, str) else it for name, it in fields.items()}
        self._store.commit(AUDIT.append(COMMANDS, self._clock.now(), _NOT_BY_HTTP | {"status": 200} | entry))

    def note(self, role: str, who: str, did: str, refusal: str = "") -> None:
        """A change that did not come by HTTP. `did` follows `who` in a sentence, and names no card."""
        if self.has_room(f"{'failed ' * bool(refusal)}changes by {who}", _CHANGES_AN_HOUR):
            self.add(role=role, who=who, text=sentence(who, did), status=400 if refusal else 200, result=refusal)

    def note_reload(self, before: Site, after: Site, waiting: Sequence[str]) -> None:
        """`waiting` names the changes that need a restart."""
        fields = Site.model_fields
        changed = [fields[name].alias or name for name in fields if getattr(before, name) != getattr(after, name)]
        did = f"reloaded the site file, and took on {'changes to ' + first_few(changed, 20) if changed else 'nothing'}"
        self.note(
            "system", "the server", f"{did}; a restart is needed for {first_few(waiting, 20)}" if waiting else did
        )

    def has_room(self, kind: str, most_an_hour: int, mark: Hashable = None) -> bool:
        """For one more entry of a kind. One with the mark of an earlier one is a repeat, and is left out.

        The first that is too many gives way to an entry that says so.
        """
        now = self._clock.now()
        self._hours = {key: hour for key, hour in self._hours.items() if 0 <= now - hour.began_at < _HOUR_S}
        marks = self._hours.setdefault(kind, _Hour(now, [])).marks
        if len(marks) > most_an_hour or (mark is not None and mark in marks):
            return False
        marks.append(mark)
        if len(marks) > most_an_hour:
            did = f"leaves out further {kind} for up to an hour, after {most_an_hour} of them"
            log.warning("the audit log %s", did)
            self.add(role="system", who="the audit log", text=sentence("the audit log", did))
        return len(marks) <= most_an_hour


def sentence(who: str, did: str) -> str:
    """A user's name, which has no space, keeps its first letter."""
    return f"{who[0].upper() + who[1:] if ' ' in who else who} {did}."
