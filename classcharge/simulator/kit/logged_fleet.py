"""A fleet with the chargers and the drivers of a session log."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from classcharge.config import Site
from classcharge.config.premises import MAX_CONNECTORS
from classcharge.errors import InputError
from classcharge.simulator.live.default_site import stand_in_site
from classcharge.simulator.live.visits import Visit
from classcharge.simulator.scenario.hub import Scenario

MAX_CHARGERS = 20_000
_NOT_IN_AN_ID = re.compile(r"[\s/:?#\x00-\x1f\x7f]+")
_TOKEN_LENGTHS = {"1.6": 20, "2.0.1": 36}


def site_of_log(scenario: Scenario, visits: Sequence[Visit]) -> tuple[Site, list[Visit]]:
    """Each charger gets the connectors that its sessions need. What an id may not hold becomes a hyphen."""
    renamed = [replace(each, charger_id=_NOT_IN_AN_ID.sub("-", each.charger_id or "") or None) for each in visits]
    connectors = _connectors(renamed)
    if not connectors:
        raise InputError("the session log names no charger; say which column does, with charger=HEADER")
    if len(connectors) > MAX_CHARGERS:
        raise InputError(f"the session log names more than {MAX_CHARGERS:,} chargers")
    site = stand_in_site(scenario, sorted(connectors), math.ceil(connectors.total() / len(connectors)))
    chargers = tuple(each.model_copy(update={"connectors": connectors[each.id]}) for each in site.chargers)
    return site.model_copy(update={"chargers": chargers}), renamed


def check_tokens(tokens: Iterable[str], ocpp_version: str | None) -> None:
    """A longer one would make the charger's own messages invalid."""
    version = ocpp_version or "1.6"
    for token in tokens:
        if not 0 < len(token) <= _TOKEN_LENGTHS[version]:
            raise InputError(
                f"{token!r:.50} is no token of OCPP {version}, which has 1 to {_TOKEN_LENGTHS[version]} characters"
            )


def _connectors(visits: Iterable[Visit]) -> Counter[str]:
    most, parked, changes = Counter[str](), Counter[str](), []
    for visit in visits:
        if (name := visit.charger_id) is not None:
            most[name] = max(most[name], visit.connector_id or 1)
            changes += [(visit.arrives_at, 1, name), (visit.leaves_at or math.inf, -1, name)]
    for _, more, name in sorted(changes):
        parked[name] += more
        most[name] = min(max(most[name], parked[name]), MAX_CONNECTORS)
    return most
