"""Reads one stage of the LP from a JSON file."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from classcharge.config.problems import validated
from classcharge.config.section import Section
from classcharge.controller.model.problem import MAX_CELLS, Stage
from classcharge.errors import InputError
from classcharge.importers.document import json_mistake
from classcharge.text_files import read_text

MAX_CHARACTERS = 8_000_000

_Amount = Annotated[float, Field(ge=0, le=1e9, strict=True)]
_Size = Annotated[float, Field(ge=1e-3, le=1e6, strict=True)]
_Probability = Annotated[float, Field(ge=0, le=1, strict=True)]


class _StageFile(Section):
    step_hours: _Size
    socket_kw: _Size
    grid_limit_kw: _Amount
    battery_capacity_kwh: _Amount
    battery_power_kw: _Amount
    battery_kwh: _Amount
    gamma: _Amount
    beta: list[_Amount]
    vehicles: list[Annotated[int, Field(ge=0, le=10**9)]]
    price_per_kwh: list[Annotated[float, Field(ge=-1e9, le=1e9, strict=True)]]
    pv_kw: list[_Amount]
    arrivals: list[list[_Amount]]
    departure_probability: list[list[_Probability]]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        steps, classes = len(self.price_per_kwh), len(self.beta)
        if not steps or not classes:
            raise ValueError(f"{'beta' if steps else 'price_per_kwh'} is empty")
        if steps * classes > MAX_CELLS:
            raise ValueError(f"{steps} steps times {classes} classes is above the limit of {MAX_CELLS:,}")
        if self.battery_kwh > self.battery_capacity_kwh:
            raise ValueError("battery_kwh is above battery_capacity_kwh")
        per_class: dict[str, list[Any]] = {"vehicles": self.vehicles}
        for key in ("pv_kw", "arrivals", "departure_probability"):
            if (found := len(getattr(self, key))) != steps:
                raise ValueError(f"{key} has {found} entries, but price_per_kwh has {steps} steps")
        for key in ("arrivals", "departure_probability"):
            per_class |= {f"{key}[{step}]": row for step, row in enumerate(getattr(self, key), 1)}
        for key, values in per_class.items():
            if len(values) != classes:
                raise ValueError(f"{key} has {len(values)} entries, but beta has {classes} classes")
        return self


def read_stage(path: Path) -> Stage:
    checked = validated(_StageFile, read_json_object(path), path)
    fields: dict[str, Any] = {
        key: np.array(value, dtype=np.float64) if isinstance(value, list) else value for key, value in checked
    }
    return Stage(**fields)


def read_json_object(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).most_common(1):
            if count > 1:
                raise InputError(f"{path}: the key {key[:64]!r} is given twice")
        return dict(pairs)

    text = read_text(path)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: longer than the limit of {MAX_CHARACTERS:,} characters")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        value = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {json_mistake(error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid JSON: nested too deeply, or a number has too many digits") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: must hold one JSON object")
    return value
