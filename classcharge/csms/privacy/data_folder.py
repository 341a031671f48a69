"""The files in the data folder that are not the store's: recordings are masked, and others are named."""

import base64
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from classcharge.csms.privacy.mentions import is_long_number
from classcharge.csms.privacy.person import DataSubject
from classcharge.text import first_few

_RECORDING = b'{"format":"classcharge-recording"'
_INSTANT = re.compile(r'\{"at":([0-9]+(?:\.[0-9]+)?),"charger":"[^"]*",')
_CHUNK_BYTES = 2**16
_OVERLAP_BYTES = 1024


def clear_folder(data_dir: Path, person: DataSubject) -> list[str]:
    """For a thread. Returns a sentence for what is left."""
    holding, unread, damaged = [], [], sorted(path.name for path in data_dir.glob("damaged-*"))
    for path in _files(data_dir):
        try:
            with path.open("rb") as file:
                is_recording = file.read(len(_RECORDING)) == _RECORDING
            if is_recording:
                _mask_recording(path, person)
            elif _names(path, person):
                holding.append(str(path.relative_to(data_dir)))
        except FileNotFoundError:
            continue
        except OSError:
            unread.append(str(path.relative_to(data_dir)))
    sentences = (
        (damaged, "In the data folder, `salvage` has kept the store as it was in {}. Delete that."),
        (holding, "In the data folder, the name or a card is still in {}."),
        (unread, "In the data folder, {} could not be read or changed."),
    )
    return [sentence.format(first_few(names, 20)) for names, sentence in sentences if names]


def _files(data_dir: Path) -> Iterator[Path]:
    """Links are not followed."""
    for folder, subfolders, names in os.walk(data_dir):
        if Path(folder) == data_dir:
            subfolders[:] = [name for name in subfolders if not name.startswith("damaged-")]
        elif Path(folder) == data_dir / "store":
            with suppress(ValueError):
                subfolders.remove("appendonlydir")
        paths = (Path(folder, name) for name in sorted(names))
        yield from (path for path in paths if path.is_file() and not path.is_symlink())


def _names(path: Path, person: DataSubject) -> bool:
    mentions, before = person.mentions(), b""
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            if mentions.found_in((before + chunk).decode(errors="replace")):
                return True
            before = chunk[-_OVERLAP_BYTES:]
    return False


def _mask_recording(path: Path, person: DataSubject) -> None:
    """With as many zeros as a card has characters, so that a recorder can go on adding to the file."""
    pattern_of = cache(_card_pattern)
    with path.open("r+b") as file:
        offset = 0
        for raw in file:
            line = raw.decode("latin-1")
            if start := _INSTANT.match(line):
                at = float(start[1])
                rest = person.mentions(at).removed_from(line[start.end() :], _zeros)
                for card in (card for card in person.cards if person.had(card, at)):
                    rest = pattern_of(card).sub(lambda found: (found[1] or "") + _zeros(found[2] or found[3]), rest)
                if start[0] + rest != line:
                    os.pwrite(file.fileno(), (start[0] + rest).encode("latin-1"), offset)
            offset += len(raw)
        os.fsync(file)


def _zeros(text: str) -> str:
    return "0" * len(text)


def _card_pattern(card: str) -> re.Pattern[str]:
    """In a card's own field however short it is, and as signed readings encode it."""
    encoded = []
    for spelling in {card.encode(), card.lower().encode()} if is_long_number(card) else ():
        encoded.append(spelling.hex())
        for shift in range(3):  # Base64 depends on where in a group of three bytes it begins.
            text = base64.b64encode(bytes(shift) + spelling).decode()
            encoded.append(re.escape(text[(0, 2, 3)[shift] : (shift + len(spelling)) * 4 // 3]))
    field = r'(id(?:tag|token)\\*"\s*:\s*\\*")'
    return re.compile(rf'{field}({re.escape(card)})(?=\\*")|({"|".join(encoded) or "(?!)"})', re.IGNORECASE)
