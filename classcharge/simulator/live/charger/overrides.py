"""Replies that a test has put in place of a charger's own."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True, slots=True, kw_only=True)
class ReplyOverride:
    """With a payload or an error, the call is not carried out."""

    payload: Any = None
    error: str | None = None
    """The code of a CALLERROR."""
    delay_s: float = 0
    drop: bool = False
    times: int | None = None
    """For this many calls, or else for all."""


_NONE = ReplyOverride()


class ReplyOverrides:
    def __init__(self) -> None:
        self._by_action: dict[str | None, ReplyOverride] = {}

    def set(self, action: str, override: ReplyOverride) -> None:
        self._by_action[action] = override

    def use(self, action: str | None) -> ReplyOverride:
        """The override for a call that has just come."""
        override = self._by_action.get(action, _NONE)
        if override.times is not None:
            self._by_action[action] = replace(override, times=override.times - 1) if override.times > 1 else _NONE
        return override
