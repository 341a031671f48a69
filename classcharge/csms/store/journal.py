"""A writer's latest acknowledged writes, kept so that it can make them again."""

from collections import deque

from classcharge.csms.store.client import Argument
from classcharge.csms.store.progress import Position

MAX_ARGUMENTS = 50_000
"""About 6,000 meter values in 6 MB."""


class Journal:
    def __init__(self, start: Position) -> None:
        self._writes: deque[tuple[Position, list[Argument]]] = deque()
        self._size = 0
        self._start = self._end = start
        """Every write between these two positions of the store is kept."""

    def add(self, reached: Position, arguments: list[Argument]) -> None:
        self._end = reached
        if arguments:
            self._writes.append((reached, arguments))
            self._size += len(arguments)
        while self._size > MAX_ARGUMENTS:
            dropped, oldest = self._writes.popleft()
            self._start = max(self._start, dropped)
            self._size -= len(oldest)

    def note_gap(self, reached: Position) -> None:
        """The store came to this position by a change that cannot be made again."""
        self._start = self._end = reached

    def clear(self) -> None:
        """None of the writes so far can be made again."""
        self._writes.clear()
        self._size, self._start = 0, self._end

    def after(self, position: Position) -> list[Argument]:
        return [argument for reached, arguments in self._writes if reached > position for argument in arguments]

    def bridges(self, found: Position, known: Position) -> bool:
        return self._start <= found < known <= self._end
