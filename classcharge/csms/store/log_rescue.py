"""Copies every command that can still be read from a damaged log into a sound one."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from classcharge.csms.store.files import write_durably
from classcharge.csms.store.log_format import LogBytes, encode, mapped, stretches, torn_at
from classcharge.csms.store.manifest import MANIFEST, LogFile, listing, text_for
from classcharge.csms.store.values import sound_session

_COPY = LogFile(True, 1, "appendonly.aof.1.incr.aof")
_FRAMING = (b"MULTI", b"EXEC", b"SELECT")
_SESSIONS = re.compile(rb"\*\d+\r\n\$\d\r\nHM?SET\r\n\$\d+\r\n([^\r\n]+:data:\d+:sessions)\r\n")
_SESSION = re.compile(rb'\r\n(\{"id":(\d+),"key":[^\r\n]+)(?=\r\n)')


def rescue(folder: Path, target: Path) -> list[str]:
    """Changes nothing in `folder`. Returns a sentence for each damage."""
    files, fault, _ = listing(folder)
    damage = [f"{fault}."] if fault else []
    copied = [_COPY]
    target.mkdir(mode=0o700, parents=True)
    with (target / _COPY.name).open("wb") as copy:
        for file in files:
            path = folder / file.name
            if not path.exists():
                damage.append(f"{file.name} is missing.")
            elif path.suffix == ".rdb":  # A snapshot, which only a server can read.
                copied.insert(0, file)
                shutil.copy(path, target)
            else:
                with mapped(path) as content:
                    last = file.incremental and file == files[-1]
                    damage += (f"{file.name} {found}." for found in _copy(content, copy, may_be_torn=last))
        copy.flush()
        os.fsync(copy)
    write_durably(target / MANIFEST, text_for(copied))
    return damage


def _copy(content: LogBytes, copy: IO[bytes], *, may_be_torn: bool) -> Iterator[str]:
    """What is left of a damaged transaction is kept too. Yields the damage."""
    torn = torn_at(content) if may_be_torn else None
    begun_at = None
    for start, end, words in stretches(content, end=torn):
        if words is None:
            begun_at = None
            copy.writelines(_sessions_within(content[start:end]))
            yield f"cannot be read from byte {start:,} to {end:,}"
        elif words[0] in _FRAMING:
            if words[0] == b"MULTI" and begun_at is not None:
                yield f"has a transaction without an end at byte {begun_at:,}"
            begun_at = start if words[0] == b"MULTI" else None
        elif _spoils_a_session(words):
            yield f"has a damaged write of a session at byte {start:,}"
        else:
            copy.write(content[start:end])
    if begun_at is not None:
        yield f"has a transaction without an end at byte {begun_at:,}"
    if torn is not None:
        yield f"ends in an unfinished write from byte {torn:,}, which the next start would cut off"


def _spoils_a_session(words: list[bytes]) -> bool:
    """Without such a write, the session is as it was saved before."""
    saves = len(words) == 4 and words[0] == b"HSET" and words[1].split(b":")[4:] == [b"sessions"]
    return saves and sound_session(words[2], words[3]) is None


def _sessions_within(damaged: bytes) -> Iterator[bytes]:
    """A base file has dozens of sessions in one command, and most outlive damage to it."""
    if command := _SESSIONS.match(damaged):
        for record, session_id in _SESSION.findall(damaged):
            if sound_session(session_id, record):
                yield encode(b"HSET", command[1], session_id, record)
