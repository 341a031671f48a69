"""From format 1 to format 2. It works on plain records, since the models will change and this must not."""

import secrets
from collections.abc import Iterable
from typing import Any


def migrate(record: list[Any]) -> Iterable[list[Any]]:
    """A token's label becomes a driver who has always had it. Equal labels may be two people, and stay two drivers."""
    yield record
    match record:
        case ["row", "tokens", str(card), {"label": str(label)}] if label.strip():
            driver_id = secrets.token_hex(6)
            yield ["row", "drivers", driver_id, {"id": driver_id, "name": label, "cards": [{"card": card}]}]
