"""What the imports of tokens and of drivers share: the preview, and applying exactly what it showed."""

import asyncio
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

from fastapi import Depends, Query, Request

from classcharge.csms.transactions.card_draft import CardDraft
from classcharge.csms.transactions.tokens import Tokens
from classcharge.csms.views.shapes import Shape
from classcharge.csms.web.change_words import changes_in_words
from classcharge.csms.web.context import Current, TokensDep, Zone
from classcharge.csms.web.exchange import Exchange
from classcharge.errors import OutdatedError

FILE_BODY = {"requestBody": {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string"}}}}}


class Imported(Shape):
    added: int
    changed: int
    unchanged: int
    ignored_columns: list[str]
    remarks: list[str]
    """What was assumed about the file, and which tokens it unblocked."""
    changes: list[str]
    """A sentence for each. Cards that are unblocked or moved come first."""
    preview_id: str
    """Give it as `expect` to apply exactly these changes."""


class EnteredRows(NamedTuple):
    """How many tokens or drivers a file has added to a draft, changed in it, and left as they were."""

    added: int
    changed: int
    unchanged: int
    ignored_columns: list[str]
    remarks: list[str]


Entering = Callable[[bytes, str, CardDraft], EnteredRows]
"""Enters a file, which has this content and this name, into a draft."""


@dataclass(frozen=True)
class ImportRequest:
    data: bytes
    name: str
    preview: bool
    expect: str | None
    tokens: Tokens
    zone: ZoneInfo
    exchange: Exchange

    async def answer(self, enter: Entering) -> Imported:
        if self.preview:
            imported = await asyncio.to_thread(self._enter, enter, self.tokens.draft())
        else:
            async with self.tokens.editing() as draft:
                imported = await asyncio.to_thread(self._enter, enter, draft)
        counts = imported.model_dump(include={"added", "changed", "unchanged"})
        self.exchange.document = {"file": self.name} | counts | ({"preview": True} if self.preview else {})
        return imported

    def _enter(self, enter: Entering, draft: CardDraft) -> Imported:
        entered, changes = enter(self.data, self.name, draft), changes_in_words(draft, self.zone)
        # The words alone would not tell two drivers of one name apart.
        touched = [draft.drivers_before.get(driver_id) for driver_id in draft.changed_drivers()]
        preview_id = hashlib.sha256(repr((changes, [each and each.id for each in touched])).encode()).hexdigest()[:16]
        if self.expect not in (None, preview_id):
            raise OutdatedError(f"{self.name} would no longer do what its preview showed; nothing was imported")
        return Imported.of(entered, changes=changes, preview_id=preview_id)


async def _import_request(
    request: Request,
    tokens: TokensDep,
    zone: Zone,
    exchange: Current,
    name: Annotated[str, Query(max_length=255, description="What messages call the file.")] = "the file",
    preview: Annotated[bool, Query(description="Only say what would change.")] = False,
    expect: Annotated[
        str | None, Query(max_length=64, description="A `preview_id`. Answers 409 if the changes would be others now.")
    ] = None,
) -> ImportRequest:
    return ImportRequest(await request.body(), name, preview, expect, tokens, zone, exchange)


ImportDep = Annotated[ImportRequest, Depends(_import_request)]
