"""Compares two reports of the bench, of this release or an earlier one."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from classcharge.config.problems import validated
from classcharge.controller.readings import exceeds
from classcharge.csms.bench.options import Verdict
from classcharge.csms.bench.report import FORMAT, step_label
from classcharge.errors import InputError
from classcharge.importers.document import json_mistake
from classcharge.text import nests_deeper
from classcharge.text_files import read_text

_MAX_DEPTH = 20
_RANKS = {"pass": 0, "warn": 1, "unknown": 2, "fail": 3}
_NOISE_S, _NOISE_SHARE = 5, 0.25
"""Times are only as fine as the meter interval, and include the car's."""
_IDENTITY = ("charger_id", "vendor", "model", "firmware", "ocpp_version", "measured_by", "rehearsal")


class _SavedStep(BaseModel):
    name: str
    verdict: Verdict
    detail: str
    figures: dict[str, Any]
    connector_id: int | None = None


class SavedReport(BaseModel):
    """What is compared. The first release wrote none of the keys that have a default, except `configuration`."""

    charger_id: str
    connector_id: int
    connector_ids: tuple[int, ...] = ()
    rehearsal: bool = False
    vendor: str | None
    model: str | None
    firmware: str | None
    ocpp_version: str | None
    measured_by: str
    result: str
    steps: tuple[_SavedStep, ...] = Field(min_length=1)
    proposed: dict[str, dict[str, Any]]
    left_at_zero: bool
    configuration: dict[str, Any] | None = None
    """`bench-test --json` leaves it out."""


def load_report(path: Path) -> SavedReport:
    try:
        saved = json.loads(read_text(path), parse_float=_finite, parse_int=_whole, parse_constant=_finite)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {json_mistake(error)}") from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {_MAX_DEPTH} deep") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(saved, dict) or not {"format", "steps"} <= saved.keys():
        raise InputError(f"{path}: not a report of bench-test")
    if saved["format"] != FORMAT:
        raise InputError(f"{path}: format: this release reads only format {FORMAT}")
    if nests_deeper(saved, _MAX_DEPTH):
        raise InputError(f"{path}: nested more than {_MAX_DEPTH} deep")
    return validated(SavedReport, saved, path)


def compare(old: SavedReport, new: SavedReport) -> dict[str, Any]:
    """Each change has its `kind`, `name`, `old` and `new` value, and whether it is `worse`."""
    several = len(old.connector_ids) > 1 or len(new.connector_ids) > 1
    before, after = _by_label(old, several), _by_label(new, several)
    changes = [*_changed("charger", old.model_dump(include={*_IDENTITY}), new.model_dump(include={*_IDENTITY}))]
    for label in after | before:
        changes += _step_changes(label, before.get(label), after.get(label))
    if old.left_at_zero != new.left_at_zero:
        changes.append(_change("charger", "left_at_zero", old.left_at_zero, new.left_at_zero, old.left_at_zero))
    changes += _changed("proposed", _settings(old), _settings(new))
    if old.configuration is not None and new.configuration is not None:
        changes += _changed("configuration", old.configuration, new.configuration)
    results = {"old_result": old.result, "new_result": new.result}
    return {"worse": any(change["worse"] for change in changes), **results, "changes": changes}


def _by_label(report: SavedReport, several: bool) -> dict[str, _SavedStep]:
    def connector_id(step: _SavedStep) -> int | None:
        stated = "connector_id" in step.model_fields_set or step.name == "connect"
        return step.connector_id if stated else report.connector_id

    return {step_label(step.name, connector_id(step), several=several): step for step in report.steps}


def _step_changes(label: str, old: _SavedStep | None, new: _SavedStep | None) -> Iterator[dict[str, Any]]:
    was, now = old.verdict if old else None, new.verdict if new else None
    if was != now:
        # A step that no longer runs shows nothing of the charger. One that runs for the first time counts if it fails.
        worse = now in _RANKS and _RANKS[now] > _RANKS.get(was or "", _RANKS["unknown"])
        yield _change("verdict", label, was, now, worse) | {"detail": new.detail if new else ""}
    if old and new:
        for key, figure in new.figures.items():
            if key in old.figures and figure != old.figures[key]:
                worse = _is_worse(key, old.figures[key], figure)
                yield _change("figure", f"{label} {key}", old.figures[key], figure, worse)


def _is_worse(key: str, old: Any, new: Any) -> bool:
    if not isinstance(old, int | float) or not isinstance(new, int | float):
        return False
    if key.endswith("_s"):
        return abs(new) - abs(old) > max(_NOISE_S, _NOISE_SHARE * abs(old))
    return key == "peak_a" and exceeds(new, old)


def _settings(report: SavedReport) -> dict[str, Any]:
    return {f"{section}.{key}": value for section, table in report.proposed.items() for key, value in table.items()}


def _changed(kind: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [_change(kind, key, old.get(key), new.get(key)) for key in {**old, **new} if old.get(key) != new.get(key)]


def _change(kind: str, name: str, old: Any, new: Any, worse: bool = False) -> dict[str, Any]:
    return {"kind": kind, "name": name, "old": old, "new": new, "worse": worse}


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:20]} is not a number that a report can hold")
    return number


def _whole(text: str) -> int:
    _finite(text)
    return int(text)
