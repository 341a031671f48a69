"""How long conditions have held."""

from collections.abc import Hashable


class Durations:
    """Ask about each condition in every round. One that was not asked about in the last round starts afresh."""

    def __init__(self) -> None:
        self._since: dict[Hashable, float] = {}
        self._before: dict[Hashable, float] = {}

    def next_round(self) -> None:
        self._before, self._since = self._since, {}

    def lasted(self, name: Hashable, holds: object, now: float, seconds: float) -> bool:
        if holds:
            self._since[name] = min(now, self._before.get(name, now))
        return bool(holds) and now - self._since[name] >= seconds
