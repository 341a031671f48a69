"""The file of a recording: JSON lines, only ever added to. docs/record-and-play.md describes them."""

import fcntl
import json
import os
import secrets
import stat
from contextlib import ExitStack
from io import FileIO
from pathlib import Path
from typing import Any

from classcharge.errors import InputError, os_error_as

MAX_FILE_BYTES = 60 * 2**20
"""Below what `text_files` reads, so that every recording can be played."""
_FORMAT = {"format": "classcharge-recording", "version": 1}
_KEY_BYTES = 32


class RecordingFile:
    """Opens a new recording, or one to continue. Raises InputError for any other file, and leaves it as it is."""

    def __init__(self, path: Path, *, cards_masked: bool) -> None:
        self.path = path
        self._header = _line(_FORMAT | {"cards_masked": cards_masked})
        with os_error_as(f"--record {path}"), ExitStack() as on_failure:
            self._file = on_failure.enter_context(_open_private(path))
            self._size = self._check()
            os.fchmod(self._file.fileno(), 0o600)
            self._ends_in_line = self._size > 0 and os.pread(self._file.fileno(), 1, self._size - 1) != b"\n"
            self.card_key = _card_key(path.with_name(path.name + ".card-key")) if cards_masked else None
            """Kept beside the recording, so that a card has the same pseudonym after a restart."""
            on_failure.pop_all()

    def begin(self) -> None:
        """Each run begins with the header, which tells a reader that the line before it may be cut."""
        cut_header = self._size < len(self._header)
        self._write(self._header[self._size :] if cut_header else b"\n" * self._ends_in_line + self._header)

    def add(self, entry: dict[str, Any]) -> None:
        """Raises OSError if the disk or the file is full."""
        self._write(_line(entry))

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        if self._size + len(data) > MAX_FILE_BYTES:
            raise OSError(0, f"it has reached the limit of {MAX_FILE_BYTES >> 20} MB")
        self._size += len(data)
        while data:
            data = data[self._file.write(data) :]

    def _check(self) -> int:
        """Returns the file's size."""
        descriptor = self._file.fileno()
        if not stat.S_ISREG((status := os.fstat(descriptor)).st_mode):
            raise InputError(f"--record {self.path}: not a regular file")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"--record {self.path}: another process is recording to it") from None
        beginning = os.pread(descriptor, len(self._header) - 1, 0)
        if not self._header.startswith(beginning):
            is_recording = beginning.startswith(_line(_FORMAT).removesuffix(b"}\n") + b",")
            cause = "was begun with another choice of --mask-cards" if is_recording else "is no recording to continue"
            raise InputError(f"--record {self.path}: the file exists, and {cause}; name another")
        return status.st_size


def _line(entry: dict[str, Any]) -> bytes:
    """In ASCII, so that no editor or reader takes a frame's characters for marks of an encoding."""
    return json.dumps(entry, separators=(",", ":")).encode() + b"\n"


def _open_private(path: Path) -> FileIO:
    return FileIO(path, "a+", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK, 0o600))


def _card_key(path: Path) -> bytes:
    with os_error_as(f"--mask-cards: {path}"), _open_private(path) as file:
        key = os.pread(file.fileno(), _KEY_BYTES, 0)
        file.write(added := secrets.token_bytes(_KEY_BYTES - len(key)))
    return key + added
