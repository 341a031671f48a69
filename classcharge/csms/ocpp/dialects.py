"""Resolves a charger's dialect. In rising precedence: defaults, learned values, dialects.toml, the site file."""

import re
import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from classcharge.config.problems import invalid_as
from classcharge.csms.contract.dialect import Dialect


def stated(vendor: str, model: str, firmware: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that the catalogue or the site file fix, and that no trial may change."""
    identity = {"vendor": vendor, "model": model, "firmware": firmware}
    fields: dict[str, Any] = {}
    for entry in _entries():
        if all(re.search(entry.get(key, ""), value, re.IGNORECASE) for key, value in identity.items()):
            fields |= {key: value for key, value in entry.items() if key not in identity}
    return fields | dict(overrides)


def resolve_dialect(
    vendor: str = "",
    model: str = "",
    firmware: str = "",
    *,
    overrides: Mapping[str, Any] | None = None,
    learned: Mapping[str, Any] | None = None,
) -> Dialect:
    fixed = stated(vendor, model, firmware, overrides or {})
    found = {key: value for key, value in (learned or {}).items() if key not in fixed}
    fields = found | fixed | {"learned": sorted(found)}
    if fields.get("kind") == "relative":
        fields |= {"expires": False, "max_periods": 1}
    if fields.get("starts_on_current") is True:
        fields |= {"purpose": "default"}
    with invalid_as("dialect.{key}"):
        return Dialect.model_validate(fields)


@cache
def _entries() -> list[dict[str, Any]]:
    return list(tomllib.loads((files(__package__) / "dialects.toml").read_text("utf-8"))["dialects"])
