"""Which files make up the embedded server's log: as its manifest lists them, or as their names suggest."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

MANIFEST = "appendonly.aof.manifest"
_NAME = re.compile(r"appendonly\.aof\.(\d+)\.(base|incr)\.(aof|rdb)")
_LINE = re.compile(r"file (\S+) seq (\d+) type ([bhi])( \w+ \d+)*\n")


class LogFile(NamedTuple):
    """A base holds all data as of a rewrite. The incremental files hold what followed."""

    incremental: bool
    number: int
    name: str


class Listing(NamedTuple):
    files: list[LogFile]
    """In the order in which they are loaded."""
    fault: str | None = None
    """What is wrong with the manifest. The files are then those that are present."""
    certain: bool = True


def listing(folder: Path) -> Listing:
    present = sorted(file for path in folder.glob("*") if (file := _named(path.name)))
    filled = [file for file in present if (folder / file.name).stat().st_size]
    try:
        listed = _parse((folder / MANIFEST).read_text("ascii"))
    except FileNotFoundError:
        return _guess(present, f"{MANIFEST} is missing") if filled else Listing([])
    except ValueError:
        return _guess(present, f"{MANIFEST} is damaged")
    # The server would overwrite a later incremental file. A later base is what an unfinished rewrite leaves.
    last = {file.incremental: file.number for file in listed}
    for file in filled:
        if file.incremental not in last or (file.incremental and file.number > last[True]):
            return _guess(present, f"{MANIFEST} leaves out {file.name}")
    return Listing(listed)


def text_for(files: Iterable[LogFile]) -> bytes:
    lines = (f"file {file.name} seq {file.number} type {'i' if file.incremental else 'b'}\n" for file in files)
    return "".join(lines).encode()


def _named(name: str) -> LogFile | None:
    found = _NAME.fullmatch(name)
    return LogFile(found[2] == "incr", int(found[1]), name) if found else None


def _parse(text: str) -> list[LogFile]:
    """Leaves out the files that a rewrite has made obsolete."""
    files = []
    for line in text.splitlines(keepends=True):
        if not (found := _LINE.fullmatch(line)) or not (file := _named(found[1])):
            raise ValueError(line)
        if found[3] != "h":
            if (found[3] == "i", int(found[2])) != file[:2]:
                raise ValueError(line)
            files.append(file)
    if not files:
        raise ValueError(text)
    return sorted(files)


def _guess(present: list[LogFile], fault: str) -> Listing:
    """The newest base, and what may have followed it: no incremental file has a lower number than its base."""
    base = [file for file in present if not file.incremental][-1:]
    later = [file for file in present if file.incremental and all(file.number >= each.number for each in base)]
    unbroken = bool(base and later) and later[-1].number - later[0].number == len(later) - 1
    return Listing(base + later, fault, certain=unbroken and base + later == present)
