"""Chargers listed in a spreadsheet."""

import re
from pathlib import Path
from typing import Any

from classcharge.config.premises import Charger
from classcharge.config.problems import suggestion, validated
from classcharge.errors import InputError
from classcharge.importers.layout import settings_table
from classcharge.importers.reading import FileImport
from classcharge.text_files import read_bytes

_IGNORED = ("note", "comment", "remark", "#")
_NUMERIC = {"connectors", "phases", "priority", "security_profile", "energy_scale"}
# Only what cannot be a thousands separator: "1,000" is refused, not guessed at.
_NUMBER = re.compile(r"[+-]?\d{1,9}(?:\.\d{1,9}|,\d{1,2})?")
_BOOLEANS = dict.fromkeys(("true", "wahr", "vrai", "vero", "waar", "verdadero"), True)
_BOOLEANS |= dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False)
"""As spreadsheets save them."""
_SWITCHES = {key for key, field in Charger.model_fields.items() if field.annotation is bool}


def read_chargers(path: Path, folder: Path) -> tuple[Charger, ...]:
    """Columns are the keys of `[[chargers]]`, with a dot for a nested one. An empty cell is the default."""
    table = settings_table(read_bytes(path), FileImport(path), "id")
    keys = [re.sub(r"[\s-]+", "_", re.sub(r"[()\[\]]", "", title).strip().lower()) for title in table.header]
    _check_columns(path, keys)
    chargers = []
    for line, row in zip(table.lines, table.rows, strict=True):
        try:
            chargers.append(validated(Charger, _settings(keys, row), f"{path}, line {line}", folder=folder))
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return tuple(chargers)


def _check_columns(path: Path, keys: list[str]) -> None:
    for key in (key for key in keys if key and not key.startswith(_IGNORED)):
        if key.partition(".")[0] not in Charger.model_fields:
            hint = suggestion(key, Charger.model_fields) or "; to have it ignored, start its title with #"
            raise InputError(f"{path}: unknown column {key[:64]!r}{hint}")
        if keys.count(key) > 1:
            raise InputError(f"{path}: there are two columns {key!r}")


def _settings(keys: list[str], row: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for position, (key, cell) in enumerate(zip(keys, row, strict=True), 1):
        if not cell or key.startswith(_IGNORED):
            continue
        if not key:
            raise ValueError(f"column {position} has a value but no title")
        outer, _, inner = key.partition(".")
        if outer in settings and not (inner and isinstance(settings[outer], dict)):
            raise ValueError(f"{outer} is given twice")
        if inner:
            settings.setdefault(outer, {})[inner] = _value(outer, cell)
        else:
            settings[outer] = _value(outer, cell)
    return settings


def _value(key: str, cell: str) -> Any:
    if key == "rotation":
        rotations = re.split(r"[\s,;|/]+", cell.upper())
        return rotations if len(rotations) > 1 else rotations[0]
    if key == "ocpp_version":
        return cell.replace(",", ".")
    digits = cell.removesuffix("A").strip() if key.endswith("_a") else cell
    if (key in _NUMERIC or key == "dialect" or key.endswith("_a")) and _NUMBER.fullmatch(digits):
        number = float(digits.replace(",", "."))
        return int(number) if number.is_integer() else number
    return _BOOLEANS.get(cell.lower(), cell) if key == "dialect" or key in _SWITCHES else cell
