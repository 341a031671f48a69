"""What counts in place of a damaged row, in the tables where its absence would allow more than the row did.

Any other row is left out, which is safe: a login ends, a key is renewed, a connector counts at its maximum.
"""

from typing import Any, NamedTuple

UNKNOWN_ROTATION = "damaged"
"""In place of the fingerprint in a row of `passwords`: the listed password was rotated, and nobody knows to what."""
INDISPENSABLE = frozenset({"adopted", "months", "corrections"})
"""These tables are not read without all their rows. No current would be reserved for an adopted charger that may be
drawing some, a closed month would be open again, and a session would be billed as if nobody had corrected it."""


class StandIn(NamedTuple):
    value: Any
    outcome: str


def stand_in(table: str, key: str) -> StandIn | None:
    match table:
        case "tokens":  # A site may accept every token that it does not list.
            return StandIn({"id": key, "status": "blocked"}, "counts as blocked")
        case "passwords":
            return StandIn({"replaces": UNKNOWN_ROTATION}, "its charger needs a new password")
    return None
