"""Makes the embedded server's log fit to start from, where that needs no person."""

import logging
import os
from pathlib import Path

from classcharge.csms.store.files import sync, unused, write_durably
from classcharge.csms.store.log_format import mapped, sound_length, torn_at
from classcharge.csms.store.losses import SALVAGE
from classcharge.csms.store.manifest import MANIFEST, listing, text_for
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)


def mend(folder: Path) -> None:
    """Rebuilds a lost manifest and cuts off a torn tail. No server may be running."""
    files, fault, certain = listing(folder)
    if not certain:
        raise UnavailableError(f"{fault}, and the files do not show what it listed; {SALVAGE}")
    if missing := [file.name for file in files if not (folder / file.name).exists()]:
        raise UnavailableError(f"{missing[0]} is missing; {SALVAGE}")
    if fault:
        write_durably(folder / MANIFEST, text_for(files))
        log.warning("in %s, %s; it was rebuilt from the files", folder, fault)
    if files and files[-1].incremental:
        _cut_torn_tail(folder / files[-1].name)
        sync(folder / files[-1].name)  # A killed server may not have, and the mark must not get ahead of the disk.


def first_damage(folder: Path) -> str | None:
    for file in listing(folder).files:
        if file.name.endswith(".aof"):
            with mapped(folder / file.name) as content:
                if (length := sound_length(content)) < len(content):
                    return f"the append only file {file.name} is damaged after byte {length:,}"
    return None


def _cut_torn_tail(path: Path) -> None:
    with mapped(path) as content:
        if (length := torn_at(content)) is None:
            return
        tail = content[length:]
    kept = unused(path.with_name(f"{path.name}.torn-{length}"))
    try:
        write_durably(kept, tail)
        fate = f"are kept in {kept.name}"
    except OSError as error:  # A full disk tears writes too, and the store must still be read.
        fate = f"could not be kept: {error.strerror}"
    os.truncate(path, length)
    log.warning("%s ended in an unfinished write; its last %d bytes were cut off, and %s", path, len(tail), fate)
