"""The cards that a site accepts, from a file, for simulated drivers to show."""

from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime, BaseModel

from classcharge.config.problems import validated
from classcharge.csms.web.token_table import read_tokens
from classcharge.errors import InputError
from classcharge.importers.stage_file import read_json_object
from classcharge.text_files import read_bytes


class _ListedToken(BaseModel):
    id: str
    status: Literal["accepted", "blocked"] = "accepted"
    expires_at: AwareDatetime | None = None


class _TokenListing(BaseModel):
    items: tuple[_ListedToken, ...]


def accepted_tokens(path: Path, zone: ZoneInfo, now: float) -> tuple[list[str], list[str]]:
    """From what `tokens list --json` prints, or a table for `tokens import`. Also returns remarks on the reading."""
    if path.suffix.lower() == ".json":
        listed, remarks = validated(_TokenListing, read_json_object(path), path).items, list[str]()
        tokens = [(each.id, each.status, each.expires_at.timestamp() if each.expires_at else None) for each in listed]
    else:
        table = read_tokens(read_bytes(path), str(path), {}, zone)
        tokens, remarks = [(each.id, each.status, each.expires_at) for each in table.tokens], table.remarks
    accepted = [name for name, status, until in tokens if status == "accepted" and (until is None or until > now)]
    if not accepted:
        raise InputError(f"{path}: has no token that is neither blocked nor expired")
    return accepted, remarks
