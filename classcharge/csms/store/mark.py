"""A small file beside the store that says how far the store had got, so that lost writes are noticed."""

import logging
import os
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import orjson

from classcharge.csms.store.files import write_durably
from classcharge.csms.store.progress import Progress

log = logging.getLogger(__name__)

_SIZE = 128
"""Within one sector, which a power cut does not tear."""


class Mark:
    """Only what the store has made durable may be noted. The caller must call `close`.

    A note is not synced: a mark that lags behind the store raises no alarm.
    """

    def __init__(self, data_dir: Path, site_id: str) -> None:
        self.path = data_dir / f"{site_id}.mark"
        self.progress = Progress()
        self.damaged = False
        self._descriptor: int | None = None
        self._failing = False
        try:
            with self.path.open("rb") as file:
                self.progress = _decode(file.read(_SIZE))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            self._warn(error)
        except ValueError:
            self.damaged = True

    def shortfall(self, found: Progress) -> str | None:
        """As `Progress.shortfall`. Nothing vouches for a store whose mark is damaged."""
        if self.damaged:
            return f"may have lost writes, since its mark {self.path.name} is damaged"
        return found.shortfall(self.progress)

    def note(self, progress: Progress) -> None:
        """A file that cannot be written is warned of, and stops nothing."""
        if progress.last_session_id < self.progress.last_session_id:
            progress = replace(progress, last_session_id=self.progress.last_session_id)
        if progress == self.progress and not self._failing:
            return
        self.progress, self.damaged = progress, False
        try:
            self._write(_encode(progress))
            self._failing = False
        except OSError as error:
            self._warn(error)

    def close(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                os.fsync(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = None

    def _write(self, content: bytes) -> None:
        if self._descriptor is not None:
            os.pwrite(self._descriptor, content, 0)
            return
        if not self.path.exists():
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_durably(self.path, content)  # A power cut must not leave an empty file.
        self._descriptor = os.open(self.path, os.O_WRONLY)
        self._write(content)

    def _warn(self, error: OSError) -> None:
        if not self._failing:
            log.warning("cannot use %s: %s; a store that loses writes may go unnoticed", self.path, error.strerror)
        self._failing = True


def _encode(progress: Progress) -> bytes:
    fields = orjson.dumps([progress.era, progress.commits, progress.generation, progress.last_session_id])
    return (b"%08x %b" % (zlib.crc32(fields), fields)).ljust(_SIZE - 1) + b"\n"


def _decode(content: bytes) -> Progress:
    checksum, fields = content.split()
    if int(checksum, 16) != zlib.crc32(fields):
        raise ValueError("wrong checksum")
    return Progress(*orjson.loads(fields)[:4])
