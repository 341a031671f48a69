"""A hash of the site's limits, by which nodes compare their site files without storing them."""

import hashlib
import json
from typing import Any

from classcharge.config import Site

_PREMISES = {"grid_limit_kw", "voltage_v", "building_reserve_kw", "fallback_current_a"}
_CREDENTIALS = {"password", "password_hash"}


def limits_digest(site: Site) -> str:
    """Defaults are left out, so that a release with a new setting agrees with the one before it."""
    settings: dict[str, Any] = site.model_dump(
        mode="json",
        by_alias=True,
        exclude_defaults=True,
        include={"premises": _PREMISES, "circuits": True, "chargers": True, "safety": True},
        exclude={"chargers": {"__all__": _CREDENTIALS}},
    )
    for listed in "circuits", "chargers":
        settings[listed] = {each["id"]: each for each in settings.get(listed, ())}
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
