"""The files that a month is exported to before it is removed: JSON lines, written once and never changed."""

import asyncio
import hashlib
import itertools
import os
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any

import orjson

from classcharge.clock import Clock
from classcharge.csms.store.files import replacing, sync
from classcharge.errors import UnavailableError, os_error_as


class MonthFiles:
    """`SITE-YYYY-MM.jsonl`, and `SITE-YYYY-MM.2.jsonl` and so on for records that came or changed afterwards."""

    def __init__(self, folder: Path, site_id: str, month: str, clock: Clock) -> None:
        self._folder, self._stem, self._clock = folder, f"{site_id}-{month}", clock
        self._digests: set[bytes] = set()

    def holds(self, record: dict[str, Any]) -> bool:
        """Whether that very record has been read back from the disk."""
        return _digest(_line(record)) in self._digests

    async def add(self, batches: AsyncIterator[list[dict[str, Any]]]) -> None:
        """Writes the records that no file has yet, and reads the new file back."""
        with os_error_as(f"cannot write to {self._folder}", UnavailableError):
            with self._clock.hold():
                path = await asyncio.to_thread(self._read_earlier)
            pending = ([_line(each) for each in batch if not self.holds(each)] async for batch in batches)
            new = (lines async for lines in pending if lines)
            if (lines := await anext(new, None)) is None:
                return
            written = set()
            with self._clock.hold(), replacing(path) as file:
                while lines is not None:
                    written |= set(map(_digest, lines))
                    await asyncio.to_thread(file.writelines, lines)
                    lines = await anext(new, None)
                await asyncio.to_thread(file.flush)
                await asyncio.to_thread(os.fsync, file)
            with self._clock.hold():
                if await asyncio.to_thread(self._read, path) != written:
                    raise UnavailableError(f"{path} does not read as it was written")
            self._digests |= written

    def _read_earlier(self) -> Path:
        """Returns the name of the next file."""
        self._folder.mkdir(mode=0o700, exist_ok=True)
        sync(self._folder.parent)
        paths = self._paths()
        while os.path.lexists(path := next(paths)):
            self._digests |= self._read(path)
        return path

    def _read(self, path: Path) -> set[bytes]:
        sync(self._folder)
        with path.open("rb") as file:
            if hasattr(os, "posix_fadvise"):  # So that it is read from the disk, and not from the system's cache.
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            return set(map(_digest, file))

    def _paths(self) -> Iterator[Path]:
        yield self._folder / f"{self._stem}.jsonl"
        yield from (self._folder / f"{self._stem}.{number}.jsonl" for number in itertools.count(2))


def _line(record: dict[str, Any]) -> bytes:
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE)


def _digest(line: bytes) -> bytes:
    return hashlib.blake2b(line, digest_size=16).digest()
