"""Reads the commands in a file of the embedded server's append-only log, also beyond damage."""

import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

LogBytes = bytes | mmap.mmap

_MULTI = b"*1\r\n$5\r\nMULTI\r\n"
_ARRAY = re.compile(rb"\*([1-9]\d{0,8})\r\n")
_BULK = re.compile(rb"\$(0|[1-9]\d{0,8})\r\n")
_BEGUN = re.compile(rb"([*$]\d*\r?)?")
_COMMAND = re.compile(rb"\*[1-9]\d{0,8}\r\n\$\d\d?\r\n[A-Za-z]+\r\n")
_HOLE = bytes(8)
_LEAST_WORDS = {
    **dict.fromkeys(b"MULTI EXEC FLUSHALL FLUSHDB".split(), 1),
    **dict.fromkeys(b"SELECT DEL UNLINK".split(), 2),
    **dict.fromkeys(b"SET PEXPIREAT HDEL SADD SREM ZREM LPUSH RPUSH".split(), 3),
    **dict.fromkeys(b"HSET HMSET HINCRBY ZADD ZREMRANGEBYRANK LTRIM".split(), 4),
}
"""The commands that a store's log holds."""


class Stretch(NamedTuple):
    start: int
    end: int
    words: list[bytes] | None
    """Of one command. None for bytes that cannot be read."""


@contextmanager
def mapped(path: Path) -> Iterator[LogBytes]:
    with path.open("rb") as file:
        if not path.stat().st_size:
            yield b""
            return
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            yield content


def encode(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in words)


def stretches(content: LogBytes, start: int = 0, end: int | None = None) -> Iterator[Stretch]:
    """All of the content, in order. After damage it goes on with the next command that is whole."""
    end = len(content) if end is None else end
    while start < end:
        stretch = _whole_command(content, start)
        if stretch is None:
            starts = (found.start() for found in _COMMAND.finditer(content, start + 1, end))
            stretch = Stretch(start, next((at for at in starts if _whole_command(content, at)), end), None)
        yield stretch
        start = stretch.end


def sound_length(content: LogBytes, start: int = 0) -> int:
    """Where the last command or transaction before any damage ends."""
    in_transaction = False
    for _, end, words in stretches(content, start):
        if words is None or (words == [b"MULTI"] and in_transaction):
            break
        in_transaction = words == [b"MULTI"] or (in_transaction and words != [b"EXEC"])
        if not in_transaction:
            start = end
    return start


def torn_at(content: LogBytes) -> int | None:
    """Where a last write begins that did not reach the disk whole: it breaks off, or goes on in zeros."""
    if sound_length(content, max(0, content.rfind(_MULTI))) == len(content):
        return None  # The usual case, which does not need the whole file read.
    length = sound_length(content)
    if length == len(content) or content.find(_MULTI, length + 1) >= 0:
        return None
    written, at = content[length:].partition(_HOLE)[0].rstrip(b"\0"), 0
    while stretch := _whole_command(written, at):
        at = stretch.end
    try:
        _command(written, at)
    except EOFError:
        return length
    except ValueError:
        pass
    return None


def _whole_command(content: LogBytes, start: int) -> Stretch | None:
    try:
        return _command(content, start)
    except (EOFError, ValueError):
        return None


def _command(content: LogBytes, start: int) -> Stretch:
    """Raises EOFError if the content ends within it, and ValueError if it is no command."""
    count, at = _number(_ARRAY, content, start)
    words = []
    for _ in range(count):
        length, at = _number(_BULK, content, at)
        if (ending := content[at + length : at + length + 2]) != b"\r\n":
            raise EOFError if ending in (b"", b"\r") else ValueError
        words.append(content[at : at + length])
        at += length + 2
    if count < _LEAST_WORDS.get(words[0].upper(), count + 1):
        raise ValueError
    return Stretch(start, at, words)


def _number(pattern: re.Pattern[bytes], content: LogBytes, at: int) -> tuple[int, int]:
    if found := pattern.match(content, at):
        return int(found[1]), found.end()
    raise EOFError if _BEGUN.fullmatch(content, at) else ValueError
