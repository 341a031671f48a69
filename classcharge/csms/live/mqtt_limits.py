"""Takes import limits from MQTT, and writes them into the audit log."""

from dataclasses import dataclass

from classcharge.clock import utc_text
from classcharge.csms.audit_log import AuditLog
from classcharge.csms.control.announcements import Announcements
from classcharge.csms.control.limits import IMPORT, Limits

_SOURCE = "mqtt"


@dataclass(frozen=True)
class MqttLimits:
    _limits: Limits
    _announcements: Announcements
    _audit: AuditLog

    def hold(self, limit_kw: float | None, duration_s: float | None) -> None:
        """A limit that only renews the one in force gets no entry."""
        before = self._held_kw()
        self._limits.hold(IMPORT, _SOURCE, limit_kw, duration_s)
        if self._held_kw() == before:
            return
        if limit_kw is None:
            self._note("lifted its import limit")
        else:
            self._note(f"limited the import to {limit_kw:g} kW{_span(duration_s)}")

    def announce(self, starts_at: float, limit_kw: float | None, duration_s: float | None) -> None:
        before = self._announcements.all()
        self._announcements.announce(_SOURCE, starts_at, limit_kw, duration_s)
        if self._announcements.all() == before:
            return
        if limit_kw is None:
            self._note(f"withdrew the import limit announced for {utc_text(starts_at)}")
        else:
            self._note(f"announced an import limit of {limit_kw:g} kW from {utc_text(starts_at)}{_span(duration_s)}")

    def refuse(self, cause: str) -> None:
        self._note("tried to limit the import, but it failed", cause)

    def _held_kw(self) -> list[float | None]:
        return [limit_kw for _, limit_kw in self._limits.all.get((IMPORT, _SOURCE), ())]

    def _note(self, did: str, refusal: str = "") -> None:
        self._audit.note(_SOURCE, "MQTT", did, refusal)


def _span(duration_s: float | None) -> str:
    return "" if duration_s is None else f" for {duration_s:.10g} s"
