"""The latest writes that an external server acknowledged, in case it loses them in a crash or a failover."""

from collections import deque

from classcharge.csms.store.client import Argument

MAX_ARGUMENTS = 50_000
"""About 6,000 meter values in 6 MB."""


class Journal:
    def __init__(self) -> None:
        self._writes: deque[tuple[int, list[Argument]]] = deque()
        self._size = 0
        self._dropped = 0
        """The serial number of the newest write that is no longer kept."""

    def add(self, serial: int, arguments: list[Argument]) -> None:
        if arguments:
            self._writes.append((serial, arguments))
            self._size += len(arguments)
        while self._size > MAX_ARGUMENTS:
            self._dropped, oldest = self._writes.popleft()
            self._size -= len(oldest)

    def after(self, serial: int) -> list[tuple[int, list[Argument]]]:
        return [write for write in self._writes if write[0] > serial]

    def reaches_back_to(self, serial: int) -> bool:
        return serial >= self._dropped
