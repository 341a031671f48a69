"""Reads a site file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from classcharge.config import Site
from classcharge.config.check import check_site
from classcharge.config.problems import validated
from classcharge.errors import InputError
from classcharge.importers.charger_table import read_chargers
from classcharge.text_files import read_text

MAX_CHARACTERS = 4_000_000
_MAX_KEY_DEPTH = 20
# tomllib's time and memory grow with the square of a key's depth.
_DEEP_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:[\w\"' -]++\.){{{_MAX_KEY_DEPTH}}}", re.MULTILINE)


def load_site(path: Path) -> Site:
    """Raises InputError, naming the file, the line or key, and the cause."""
    folder = path.absolute().parent
    site = validated(Site, read_toml(path), path, folder=folder)
    if site.premises.chargers_file:
        listed = read_chargers(site.premises.chargers_file, folder, [circuit.id for circuit in site.circuits])
        site = site.model_copy(update={"chargers": site.chargers + listed})
    check_site(site, path)
    return site


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: a file of settings has at most {MAX_CHARACTERS:,} characters")
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: the settings are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}{_syntax_problem(str(error), text)}") from None


def _syntax_problem(message: str, text: str) -> str:
    """Gives the line's number but not its text, which may hold a secret."""
    lines = text.split("\n")
    cause, _, place = message.partition(" (at ")
    if not place:
        return ": not valid TOML: a number has too many digits"
    number = int(found[0]) if (found := re.search(r"\d+", place)) else len(lines)
    return (
        f", line {number}: not valid TOML: {_common_mistake(cause, lines[number - 1]) or cause[0].lower() + cause[1:]}"
    )


def _common_mistake(cause: str, line: str) -> str | None:
    if cause.startswith("Cannot overwrite"):
        return "this key is given twice"
    if cause.startswith("Cannot declare"):
        return "this heading is given twice; each table of a list is headed [[name]], with two brackets"
    if re.search(r"=\s*[\u2018\u2019\u201c\u201d\u201e]", line):
        return 'use straight quotes (")'
    if "\N{NO-BREAK SPACE}" in line:
        return "there is a no-break space; type an ordinary one"
    if re.fullmatch(r"[^=]+=\s*-?\d+,\d+\s*(#.*)?", line):
        return "write a number with a decimal point, not a comma"
    if re.search(r'"[A-Za-z]:\\', line):
        return "put a Windows path in single quotes"
    if cause.startswith(("Invalid value", "Expected newline")):
        return "a value is one number without a unit, true, false, or text in quotes"
    return None
