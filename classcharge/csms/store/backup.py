"""Backup files: gzip of JSON lines. A header, then the records of `formats`, then a line that marks the end."""

import asyncio
import gzip
import os
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import orjson

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.csms.store import formats, generations
from classcharge.csms.store.client import Client
from classcharge.csms.store.embedded import EmbeddedServer
from classcharge.csms.store.files import replacing
from classcharge.csms.store.formats import Record
from classcharge.csms.store.losses import Losses
from classcharge.csms.store.mark import Mark
from classcharge.csms.store.opening import connect
from classcharge.csms.store.progress import read_progress
from classcharge.csms.store.restart import restart_with
from classcharge.errors import InputError, UnavailableError, os_error_as

MAX_LINE_BYTES = 64 << 20
_END = ["end"]
_PAUSES_S = (0.1, 1, 5, 20, 60)
"""Before each new attempt at a copy during which drivers were erased or sessions removed."""


@dataclass(slots=True)
class Contents:
    site_id: str
    created_at: float
    format: int
    session_ids: set[int] = field(default_factory=set)
    rows: int = 0
    entries: int = 0
    losses: list[str] = field(default_factory=list)
    """What the store lacked when it was copied."""

    def count(self, record: Record) -> None:
        if record[0] == "session":
            self.session_ids.add(record[1]["id"])
        self.rows += record[0] == "row"
        self.entries += record[0] == "entry"


async def back_up(site: Site, data_dir: Path, path: Path, clock: Clock, *, overwrite: bool = False) -> Contents:
    """Changes nothing in the store, whether the site runs or not. The file appears only once it is whole."""
    _check_target(path, overwrite)
    if site.store.url is None and not EmbeddedServer(data_dir, clock).exists:
        raise InputError(f"{data_dir} is not a data folder: it holds no store")
    mark, losses = Mark(data_dir, site.premises.id), Losses()  # Read first, since a running site moves it on.
    async with connect(site.store, data_dir, clock, attach=True) as client:
        if shortfall := mark.shortfall(await read_progress(client, site.premises.id)):
            losses.add(f"The store {shortfall}.")
        for pause_s in _PAUSES_S:
            with suppress(generations.ChangedMeanwhileError):
                return await _copy(client, site.premises.id, path, losses, clock)
            with clock.hold():
                await asyncio.sleep(pause_s)
        return await _copy(client, site.premises.id, path, losses, clock)


async def _copy(client: Client, site_id: str, path: Path, losses: Losses, clock: Clock) -> Contents:
    keys, version = await generations.find(client, site_id)
    if version is None:
        raise InputError(f"the store at {client.endpoint.address} holds nothing of site {site_id!r}")
    contents = Contents(site_id, clock.now(), version, losses=losses.sentences)
    header = {"classcharge_backup": version, "site": site_id, "created_at": contents.created_at}
    with (
        os_error_as(f"cannot write {path}", UnavailableError),
        replacing(path) as file,
        gzip.GzipFile("", "wb", 3, file) as lines,
    ):
        lines.write(_line(header))
        async for record in generations.dump(client, keys, losses):
            lines.write(_line(record))
            contents.count(record)
        lines.write(_line(_END))
    return contents


async def restore(site: Site, data_dir: Path, path: Path, clock: Clock, *, overwrite: bool = False) -> Contents:
    """Reads the whole file before it touches the store, and replaces the site's data all at once or not at all."""
    contents = _verify(path)

    async def records() -> AsyncIterator[Record]:
        lines = _read(path)
        next(lines)
        for _, record in lines:
            yield record

    async with connect(site.store, data_dir, clock) as client:
        keys, _ = await generations.find(client, site.premises.id)
        if not overwrite and await generations.holds_data(client, keys):
            raise InputError(f"the store already holds data of site {site.premises.id!r}; give --force to replace it")
        with closing(Mark(data_dir, site.premises.id)) as mark:
            reached = await restart_with(client, keys, records(), contents.format, mark, clock)
            if site.store.url is None or mark.path.exists():
                mark.note(reached)
    return contents


def _verify(path: Path) -> Contents:
    lines = _read(path)
    match next(lines, None):
        case (_, {"classcharge_backup": int(version), **header}) if version > 0:
            formats.refuse_newer(version, str(path))
        case _:
            raise InputError(f"{path} is not a classcharge backup")
    match header:
        case {"site": str(site_id), "created_at": int(at) | float(at)} if 0 <= at < 1e10:
            contents = Contents(site_id, at, version)
        case _:
            raise InputError(f"{path}, line 1: the backup is damaged (its header is incomplete)")
    for number, stored in lines:
        try:
            for record in formats.upgrade(stored, version):
                generations.change_from(record).encode()
                contents.count(record)
        except (ValueError, TypeError):
            raise InputError(f"{path}, line {number}: the backup is damaged (not a record)") from None
    return contents


def _read(path: Path) -> Iterator[tuple[int, Any]]:
    """The lines before the last, with their numbers."""
    number = 1
    try:
        with gzip.open(path) as file:
            while (value := orjson.loads(file.readline(MAX_LINE_BYTES))) != _END:
                yield number, value
                number += 1
            if file.read(1):  # Reaching the end also checks the checksum.
                raise ValueError
    except (ValueError, EOFError, zlib.error, gzip.BadGzipFile):
        if number == 1:
            raise InputError(f"{path} is not a classcharge backup, or is damaged") from None
        raise InputError(f"{path}, line {number}: the backup is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _line(value: object) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_APPEND_NEWLINE)


def _check_target(path: Path, overwrite: bool) -> None:
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: the folder {path.parent} is missing or read-only")
    if os.path.lexists(path) and not path.is_file():
        raise InputError(f"cannot write {path}: give the name of a plain file")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; give --force to replace it")
