"""Thins out the meter values of a call that is too long to be read whole, while it arrives.

Some chargers repeat all the readings of a transaction at its end. The energy follows from the first and the last.
Those between say only when it flowed, and as a rule have been sent before, so an even selection of them will do.
Signed readings are kept beside that selection, with room of their own for the begin and for the end.
"""

import re
from collections import Counter, deque
from contextlib import suppress
from datetime import UTC

import orjson

from classcharge.config.ocpp import Ocpp
from classcharge.csms.ocpp.signed_values import may_be_signed, take_signed

MAX_METER_VALUE_BYTES = 65536
_AT_EACH_END = 8
_MARKS = (b"", b"Transaction.Begin", b"Transaction.End")
"""The first and the last few meter values that hold each of these are always kept."""
_MAX_OF_ONE_TIME = 16
_SIGNED_BYTES = 2**20
"""The room for signed meter values of each place in the transaction."""
_ENVELOPE = re.compile(rb'\s*\[\s*2\s*,\s*"[^"]*"\s*,\s*"(StopTransaction|TransactionEvent|MeterValues)"')
_LIST_START = re.compile(rb'"(?:transactionData|meterValue)"\s*:\s*\[')
_LIST_END = re.compile(rb"\s*\]")
_TIMESTAMP = re.compile(rb'"timestamp"\s*:\s*"([^"]*)"')


def _nested(depth: int) -> bytes:
    """A pattern for a JSON object or array. It finds the end several times faster than a parser would."""
    plain, string = rb'[^"\[\]{}]*+', rb'"[^"\\]*+(?:\\.[^"\\]*+)*"'
    inner = string + b"|" + _nested(depth - 1) if depth > 1 else string
    return rb"[\[{]%b(?:(?:%b)%b)*[\]}]" % (plain, inner, plain)


_METER_VALUE = re.compile(rb"[\s,]*+(%b|null)" % _nested(8), re.DOTALL)

_Numbered = tuple[int, bytes]


class TooLongError(Exception):
    pass


class LongCall:
    """Holds a few times `ocpp.max_frame_kb`, however long the message is. Its methods raise TooLongError."""

    def __init__(self, beginning: bytes, settings: Ocpp) -> None:
        """`beginning` is longer than an ordinary message may be."""
        self._room = settings.max_frame_kb * 1024
        self._most_mb = settings.max_meter_message_mb
        self._too_long = f"a message is larger than {settings.max_frame_kb} KB (ocpp.max_frame_kb)"
        envelope, start = _ENVELOPE.match(beginning), _LIST_START.search(beginning, 0, self._room)
        if envelope is None or start is None:
            raise TooLongError(self._too_long)
        self.action = envelope[1].decode()
        self.size = len(beginning)
        self.count = 0
        """The meter values so far."""
        self.kept = 0
        """How many of them `finish` has returned."""
        self.lost_signed = False
        """Whether `finish` has left out signed data."""
        self._before = beginning[: start.end()]
        self._unread = bytearray(beginning[start.end() :])
        self._read_at_size = 0
        self._list_ended = False
        self._first: dict[bytes, list[_Numbered]] = {mark: [] for mark in _MARKS}
        self._last: dict[bytes, deque[_Numbered]] = {mark: deque(maxlen=_AT_EACH_END) for mark in _MARKS}
        self._selection = _Selection(self._room)
        self._signed = _SignedSelection()

    def feed(self, data: bytes) -> None:
        self.size += len(data)
        self._unread += data
        if self.size > self._most_mb * 2**20:
            raise TooLongError(f"its {self.action} is larger than {self._most_mb} MB (ocpp.max_meter_message_mb)")
        if len(self._unread) >= self._read_at_size:
            self._read()

    def finish(self) -> bytes:
        """The same call, with fewer meter values."""
        self._read()
        kept = dict(self._selection.meter_values())
        for ends in (*self._first.values(), *self._last.values(), self._signed.kept):
            kept.update(ends)
        self.kept = len(kept)
        self.lost_signed = self._signed.count > sum(map(may_be_signed, kept.values()))
        return self._before + b",".join(kept[number] for number in sorted(kept)) + self._unread

    def _read(self) -> None:
        if not self._list_ended:
            data, at = bytes(self._unread), 0
            while found := _METER_VALUE.match(data, at, at + MAX_METER_VALUE_BYTES):
                self._take(found[1])
                at = found.end()
            del self._unread[:at]
            self._list_ended = _LIST_END.match(self._unread) is not None
            # A meter value that trickles in is not searched again for each byte.
            self._read_at_size = 2 * len(self._unread)
        if self._list_ended and len(self._before) + len(self._unread) > self._room:
            raise TooLongError(f"{self._too_long}, even without its meter values")
        if not self._list_ended and len(self._unread) > MAX_METER_VALUE_BYTES:
            most_kb = MAX_METER_VALUE_BYTES // 1024
            raise TooLongError(f"{self._too_long}, and one of its meter values is unreadable or over {most_kb} KB")

    def _take(self, meter_value: bytes) -> None:
        self.count += 1
        numbered = self.count, meter_value
        for mark, first in self._first.items():
            if mark in meter_value:
                (first if len(first) < _AT_EACH_END else self._last[mark]).append(numbered)
        self._selection.offer(numbered)
        if may_be_signed(meter_value):
            self._signed.offer(numbered)


class _SignedSelection:
    """The first meter values with signed data, of each place in the transaction as many as there is room for."""

    def __init__(self) -> None:
        self.kept: list[_Numbered] = []
        self.count = 0
        self._sizes = Counter[str]()

    def offer(self, numbered: _Numbered) -> None:
        self.count += 1
        places = {"between"}
        with suppress(orjson.JSONDecodeError):
            places = {each.place for each in take_signed([orjson.loads(numbered[1])], UTC, 0)}
        if any(self._sizes[place] < _SIGNED_BYTES for place in places):
            self.kept.append(numbered)
            self._sizes.update(dict.fromkeys(places, _cost(numbered)))


class _Selection:
    """The meter values of every instant, or of every second, fourth and so on: as many as there is room for.

    Those of one instant stay together, since each may hold the register of one phase.
    """

    def __init__(self, room: int) -> None:
        self._room = room
        self._size = 0
        self._instants: list[list[_Numbered]] = []
        self._stride = 1
        self._index = -1
        self._timestamp: bytes | None = None
        self._of_this_time = 0

    def offer(self, numbered: _Numbered) -> None:
        timestamp = found[1] if (found := _TIMESTAMP.search(numbered[1])) else None
        if timestamp is None or timestamp != self._timestamp or self._of_this_time == _MAX_OF_ONE_TIME:
            self._index, self._timestamp, self._of_this_time = self._index + 1, timestamp, 0
        self._of_this_time += 1
        if self._index % self._stride:
            return
        if self._of_this_time == 1:
            self._instants.append([])
        self._instants[-1].append(numbered)
        self._size += _cost(numbered)
        while self._size > self._room and len(self._instants) > 1:
            self._instants, self._stride = self._instants[::2], 2 * self._stride
            self._size = sum(map(_cost, self.meter_values()))

    def meter_values(self) -> list[_Numbered]:
        return [numbered for instant in self._instants for numbered in instant]


def _cost(numbered: _Numbered) -> int:
    """In bytes. A short one counts for more, since each becomes a sample to be booked."""
    return max(len(numbered[1]), 256)
