"""Inspects a store, and on request rebuilds it from all that can still be read."""

import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from classcharge.clock import Clock, utc_text
from classcharge.config import Site
from classcharge.csms.store import generations, survey
from classcharge.csms.store.backup import Contents
from classcharge.csms.store.client import Client
from classcharge.csms.store.embedded import EmbeddedServer, FolderInUseError
from classcharge.csms.store.files import sync, unused
from classcharge.csms.store.formats import Record, current
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.log_rescue import rescue
from classcharge.csms.store.losses import Losses
from classcharge.csms.store.mark import Mark
from classcharge.csms.store.opening import connect
from classcharge.csms.store.progress import Progress, progress_of
from classcharge.csms.store.raw_copy import copy_raw
from classcharge.csms.store.restart import restart_with
from classcharge.errors import InputError, UnavailableError, os_error_as


@dataclass(slots=True)
class Inspection:
    contents: Contents
    """What can be read."""
    files: dict[str, int] = field(default_factory=dict)
    """The sizes of the embedded store's files. Their content is not checked while its server runs."""
    damaged_files: list[str] = field(default_factory=list)
    damaged_values: list[str] = field(default_factory=list)
    behind_mark: str | None = None
    kept_in: Path | None = None
    """After a repair, the folder that holds the store as it was."""

    @property
    def sound(self) -> bool:
        return not (self.damaged_files or self.damaged_values or self.behind_mark)


async def salvage(site: Site, data_dir: Path, clock: Clock, *, repair: bool = False) -> Inspection:
    """Changes no data unless it is to `repair` a store that is damaged. Returns what it found before that."""
    with os_error_as(f"cannot salvage {data_dir}", UnavailableError), closing(Mark(data_dir, site.premises.id)) as mark:
        work = _Salvage(site, data_dir, mark, clock, repair)
        await (work.embedded() if site.store.url is None else work.external())
        return work.found


class _Salvage:
    def __init__(self, site: Site, data_dir: Path, mark: Mark, clock: Clock, repair: bool) -> None:
        self.found = Inspection(Contents(site.premises.id, clock.now(), current()))
        self._site, self._data_dir, self._mark, self._clock, self._repair = site, data_dir, mark, clock, repair

    async def external(self) -> None:
        async with connect(self._site.store, self._data_dir, self._clock) as client:
            keys = await self._inspect(client)
            if self._repair and not self.found.sound:
                await generations.refuse_running(client, keys)
                await copy_raw(client, keys, self._keeping_folder() / "values.resp")
                self._mark.note(await self._rebuild(client, keys))

    async def embedded(self) -> None:
        server = EmbeddedServer(self._data_dir, self._clock)
        if not server.exists and not self._mark.path.exists():
            raise InputError(f"{self._data_dir} is not a data folder: it holds no store")
        self.found.files = {path.name: path.stat().st_size for path in sorted(server.log_folder.glob("appendonly.*"))}
        async with AsyncExitStack() as stack:
            try:
                await stack.enter_async_context(server.stopped())
            except FolderInUseError:
                if self._repair:
                    raise
                async with connect(self._site.store, self._data_dir, self._clock, attach=True) as client:
                    await self._inspect(client)
            else:
                scratch = stack.enter_context(tempfile.TemporaryDirectory(dir=server.folder, prefix="salvage-"))
                await self._on_a_copy(server.log_folder, Path(scratch))

    async def _on_a_copy(self, log_folder: Path, scratch: Path) -> None:
        """The copy takes the place of the log only once it is repaired."""
        copy = EmbeddedServer(scratch, self._clock).log_folder
        self.found.damaged_files = rescue(log_folder, copy)
        async with connect(self._site.store, scratch, self._clock) as client:
            keys = await self._inspect(client)
            if self.found.sound or not self._repair:
                return
            reached = await self._rebuild(client, keys)
        _swap(log_folder, copy, self._keeping_folder())
        self._mark.note(reached)

    async def _inspect(self, client: Client) -> Keys:
        found, mark, losses = self.found, self._mark, Losses(logged=False)
        keys, version = await survey.locate(client, found.contents.site_id, mark.progress.generation, losses)
        if shortfall := mark.shortfall(Progress() if version is None else await progress_of(client, keys)):
            found.behind_mark = f"The store {shortfall}."
        found.contents.format = version or current()
        async for record in self._records(client, keys, losses):
            found.contents.count(record)
        found.damaged_values = losses.sentences
        return keys

    async def _rebuild(self, client: Client, keys: Keys) -> Progress:
        await generations.number_after(client, keys)
        records = self._records(client, keys, Losses(logged=False))
        return await restart_with(client, keys, records, self.found.contents.format, self._mark, self._clock)

    def _records(self, client: Client, keys: Keys, losses: Losses) -> AsyncIterator[Record]:
        return survey.readable(client, keys, self.found.contents.format, losses)

    def _keeping_folder(self) -> Path:
        folder = unused(self._data_dir / f"damaged-{utc_text(self._clock.now()).replace(':', '')}")
        folder.mkdir(mode=0o700, parents=True)
        sync(self._data_dir)
        self.found.kept_in = folder
        return folder


def _swap(log_folder: Path, repaired: Path, kept: Path) -> None:
    """A crash halfway leaves an empty store, which the mark shows up, and the old files in `kept`."""
    if log_folder.exists():
        log_folder.rename(kept / log_folder.name)
        sync(kept)
    repaired.rename(log_folder)
    sync(log_folder.parent)
