"""The one place where a user's bytes become text."""

import codecs
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from classcharge.errors import InputError

MAX_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_OTHER_SCRIPT = re.compile("[^\x00-\x7f]{3}(?<![^\udc80-\udcff])|[\udc80-\udcff][^\x00-\x7f]{2}")
"""Western languages seldom have three accented letters in a row."""
_FENCE = re.compile(r"(?m)^```\w*$")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file's name") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MB")
    return data


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def decode(data: bytes, name: str, encoding: str | None = None, on_doubt: Callable[[], None] | None = None) -> str:
    """Text with "\\n" line ends and no byte-order mark. What is not Unicode is taken as Windows-1252.

    If that looks like another script's code page, `on_doubt` is called; without one, the text is refused.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(data) or _declared_by_xml(data)
    try:
        text = data.decode(codec or "utf-8")
    except UnicodeError:
        if codec not in (None, "utf-8"):
            raise InputError(f"{name}: not valid {codec} text") from None
        text = _with_legacy_bytes(data)
        if b"\x00" not in data and _OTHER_SCRIPT.search(data.decode("utf-8", "surrogateescape")):
            if on_doubt is None:
                raise InputError(f"{name}: the text is in an unknown code page; save it as UTF-8") from None
            on_doubt()
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{name}, line {text.count(chr(10), 0, text.index(chr(0))) + 1}: a NUL byte; this is not text")
    return _FENCE.sub("", text) if text.lstrip().startswith("```") else text


def _with_legacy_bytes(data: bytes) -> str:
    """What is valid UTF-8 stays so, for a file to which two programs have written."""
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)


def _declared_by_xml(data: bytes) -> str | None:
    """Unless the file has since been saved as UTF-8, which editors do without changing the declaration."""
    if declared := re.match(rb"<\?xml[^>]{1,40}encoding=[\"']((?!(?i:utf))[\w-]{1,20})", data):
        try:
            data.decode()
        except UnicodeError:
            with suppress(LookupError, UnicodeError):
                return declared[1].decode() if "a".encode(declared[1].decode()) else None
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Plain lower-case words, for comparing names: "kWhDélivrés_2" gives "kwh delivres 2"."""
    text = "".join(char for char in unicodedata.normalize("NFKD", text[:300]) if not unicodedata.combining(char))
    text = re.sub(r"[kKmM][wW][hH]|[kM]W", lambda unit: f" {unit[0].lower()} ", text)
    plain = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))
    return re.sub(r"\b([km]) ?w(?: ?(h))?\b", r"\1w\2", plain)  # "k Wh" must not pass for Wh, nor "kW h" for kW
