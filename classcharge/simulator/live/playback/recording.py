"""Reads one charger's part of a recording. docs/record-and-play.md describes the file."""

import base64
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import orjson

from classcharge.errors import InputError
from classcharge.simulator.live.charger.personality import Version
from classcharge.simulator.live.playback.frames import CALL, ERROR, RESULT, WireFrame
from classcharge.text import first_few, printable
from classcharge.text_files import decode, read_bytes

_FORMAT, _VERSION = "classcharge-recording", 1
_LATEST = 2**32
_UNCLOSED_OBJECT = re.compile(r'\s*+\{(?:[^"}]|"(?:[^"\\]|\\.?)*+"?)*+')
_ZEROS_BEFORE_RESTART = re.compile(rb'(?<!\0)\0++(?=\n\{"format")')
"""A power cut can leave them at the end of a file, which the next run then continues."""


@dataclass(slots=True)
class RecordedMessage:
    """A call of either side, or anything else that the charger sent without having been asked."""

    line: int
    at: float
    frame: WireFrame
    reply: WireFrame | None = None


@dataclass(slots=True)
class RecordedConnection:
    version: Version
    opened_at: float
    closed_at: float
    sent: list[RecordedMessage] = field(default_factory=list)
    received: list[RecordedMessage] = field(default_factory=list)
    """The central system's calls."""
    is_open: bool = True
    _unanswered: dict[tuple[bool, str], RecordedMessage] = field(default_factory=dict)

    def add(self, message: RecordedMessage, *, from_charger: bool) -> None:
        frame, self.closed_at = message.frame, message.at
        if frame.kind in (RESULT, ERROR) and (call := self._unanswered.pop((not from_charger, frame.message_id), None)):
            call.reply = frame
        elif from_charger or frame.kind == CALL:
            (self.sent if from_charger else self.received).append(message)
            if frame.kind == CALL:
                self._unanswered[from_charger, frame.message_id] = message


@dataclass(frozen=True, slots=True)
class Recording:
    charger_id: str
    connections: list[RecordedConnection]

    @property
    def began_at(self) -> float:
        return self.connections[0].opened_at

    @property
    def ended_at(self) -> float:
        return max(self.began_at, *(connection.closed_at for connection in self.connections))


def read_recording(path: Path, charger_id: str | None = None, *, preferred_id: str | None = None) -> Recording:
    """Without `charger_id`, the only charger in the file, or else the one called `preferred_id`."""
    chargers: defaultdict[str, list[RecordedConnection]] = defaultdict(list)
    for number, entry in _entries(path):
        try:
            _take(entry, number, chargers)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not chargers:
        raise InputError(f"{path}: no charger connected while it was recorded")
    chosen = charger_id or (next(iter(chargers)) if len(chargers) == 1 else preferred_id)
    if chosen is None or chosen not in chargers:
        cause = f"has no charger {charger_id!r}, only" if charger_id else "choose with --recorded-charger among"
        raise InputError(f"{path}: {cause} {printable(first_few(sorted(chargers), 10))}")
    return Recording(chosen, chargers[chosen])


def _entries(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """Without the headers, and without a cut line at the end of the file or before a header."""
    text = decode(_ZEROS_BEFORE_RESTART.sub(b"", read_bytes(path)), str(path), on_doubt=lambda: None)
    has_header, cut_line = False, None
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            entry = orjson.loads(line)
        except ValueError:
            entry = None
        if isinstance(entry, dict) and entry.get("format") == _FORMAT:
            if entry.get("version") != _VERSION:
                raise InputError(f"{path}, line {number}: this release plays only recordings of version {_VERSION}")
            has_header, cut_line = True, None
        elif not has_header:
            break
        elif isinstance(entry, dict) and cut_line is None:
            yield number, entry
        elif cut_line is None and _UNCLOSED_OBJECT.fullmatch(line):
            cut_line = number
        else:
            raise InputError(f"{path}, line {cut_line or number}: not a JSON object")
    if not has_header:
        raise InputError(f'{path}, line 1: not a recording, which begins with {{"format":"{_FORMAT}",...}}')


def _take(entry: dict[str, Any], number: int, chargers: defaultdict[str, list[RecordedConnection]]) -> None:
    at, charger_id, event = entry.get("at"), entry.get("charger"), entry.get("event")
    if not isinstance(at, int | float) or not 0 <= at < _LATEST:
        raise ValueError("`at` is not a time in seconds since 1970")
    if not isinstance(charger_id, str) or not 0 < len(charger_id) <= 64:
        raise ValueError("`charger` is not a charger's id")
    if event not in ("connect", "frame", "disconnect"):
        raise ValueError("`event` is not connect, frame or disconnect")
    connections = chargers[charger_id]
    if event == "connect":
        if entry.get("ocpp_version") not in ("1.6", "2.0.1"):
            raise ValueError('`ocpp_version` is not "1.6" or "2.0.1"')
        connections.append(RecordedConnection(entry["ocpp_version"], at, at))
    elif not connections:
        raise ValueError(f"no line before it says that {charger_id!r} connected")
    elif event == "disconnect":
        connections[-1].is_open, connections[-1].closed_at = False, at
    elif entry.get("direction") not in ("in", "out"):
        raise ValueError("`direction` is not in or out")
    elif connections[-1].is_open:  # What arrived on a closed socket was not read then either.
        message = RecordedMessage(number, at, WireFrame.of(_content(entry)))
        connections[-1].add(message, from_charger=entry["direction"] == "in")


def _content(entry: dict[str, Any]) -> bytes:
    if isinstance(text := entry.get("text"), str):
        return text.encode()
    try:
        return base64.b64decode(entry["base64"], validate=True)
    except (KeyError, TypeError, ValueError):
        raise ValueError("a frame needs a string in `text`, or valid `base64`") from None
