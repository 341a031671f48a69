"""Writes docs/settings.md from the site models. Run it as `python -m tools.settings_reference`."""

import json
import re
from collections.abc import Iterator
from datetime import date, time
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, SecretStr
from pydantic.fields import FieldInfo

from classcharge.config import Site
from classcharge.config.devices import Device
from classcharge.config.problems import fields_by_key, sections_in

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"

_INTRODUCTION = """\
# Settings

<!-- Generated from classcharge/config/ by `make docs`. Edit the docstrings there. -->

A site is one TOML file. `classcharge init` writes one and `classcharge check` validates it.

- A **path** is relative to the site file's folder.
- A **secret** is text, `{ env = "NAME" }` or `{ file = "PATH" }`. Its path may hold `$VARIABLES`.
- `[[name]]` is a list, with one such heading for each entry. A single `[pv]`, `[battery]` or `[meter]` will do too.
"""
_TYPE_NAMES = {
    bool: "true, false",
    int: "integer",
    float: "number",
    str: "text",
    Path: "path",
    SecretStr: "secret",
    date: "date",
    time: "time",
}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


class Reference:
    """A table for each model, headed by the first key that leads to it."""

    def __init__(self) -> None:
        self.headings: dict[type[BaseModel], str] = {}
        self._collect(Site, "")

    def _collect(self, model: type[BaseModel], prefix: str) -> None:
        for name, field in _own_fields(model).items():
            for section in sections_in(field.annotation):
                if issubclass(section, Device) and Device not in self.headings:
                    self.headings[Device] = "Any device"
                    self._collect(Device, "DEVICE.")
                if section not in self.headings:
                    is_list = get_origin(field.annotation) is tuple
                    self.headings[section] = f"`[[{prefix}{name}]]`" if is_list else f"`[{prefix}{name}]`"
                    self._collect(section, f"{prefix}{name}.")

    def page(self) -> str:
        top = [next(sections_in(field.annotation)) for field in Site.model_fields.values()]
        contents = " · ".join(self._link(model) for model in top)
        tables = ("\n".join(self._table(model, 2 if model in (*top, Device) else 3)) for model in self.headings)
        return "\n".join([_INTRODUCTION, f"{contents}\n", *tables])

    def _link(self, model: type[BaseModel]) -> str:
        heading = self.headings[model]
        return f"[{heading.strip('`[]')}](#{re.sub(r'[^a-z0-9_ ]', '', heading.lower()).replace(' ', '-')})"

    def _table(self, model: type[BaseModel], level: int) -> Iterator[str]:
        yield f"{'#' * level} {self.headings[model]}\n"
        if model.__doc__:
            yield f"{_one_line(model.__doc__)}\n"
        if model is not Device and issubclass(model, Device):
            yield "Besides the settings of [any device](#any-device):\n"
        yield "| Key | Value | Default | Meaning |\n|---|---|---|---|"
        for name, field in _own_fields(model).items():
            value = self._kind(field.annotation) + _bounds(field.metadata)
            yield f"| `{name}` | {value} | {_default(field)} | {_one_line(field.description or '')} |"
        yield ""

    def _kind(self, annotation: Any) -> str:
        origin, arguments = get_origin(annotation), get_args(annotation)
        if section := next(sections_in(annotation), None):
            return self._link(section)
        if origin is Annotated:
            return self._kind(arguments[0]) + _bounds(arguments[1:])
        if origin is Literal:
            return ", ".join(f"`{json.dumps(choice)}`" for choice in arguments)
        if origin in (Union, UnionType):
            first, *others = (self._kind(argument) for argument in arguments if argument is not NoneType)
            return ", or ".join([first, *("a list" if other == f"list of {first}" else other for other in others)])
        if origin is frozenset and arguments == (int,):
            return "text"  # days and months, which are written by name
        if origin in (tuple, frozenset, list):
            return f"list of {self._kind(arguments[0])}"
        return "table" if origin is dict else _TYPE_NAMES.get(annotation, "text")


def _own_fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    shared = Device.model_fields if model is not Device and issubclass(model, Device) else {}
    return {name: field for name, field in fields_by_key(model).items() if name not in shared}


def _bounds(metadata: Any) -> str:
    limits = [limit for item in metadata for limit in getattr(item, "metadata", [item])]
    signs = [
        f"{sign} {getattr(limit, key):g}" for key, sign in _BOUNDS.items() for limit in limits if hasattr(limit, key)
    ]
    return f" {', '.join(signs)}" if signs else ""


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "**required**"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, frozenset) and default:
        return "all"
    if isinstance(default, time):
        return f'`"{default:%H:%M}"`'
    if isinstance(default, BaseModel) or default in (None, "", (), {}, frozenset()):
        return ""
    return f"`{default:g}`" if isinstance(default, float) else f"`{json.dumps(default, default=str)}`"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


if __name__ == "__main__":
    PAGE.write_text(Reference().page(), encoding="utf-8")
