"""Who may charge."""

import asyncio
from datetime import time
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import Field

from classcharge.config.problems import validated
from classcharge.csms.contract.events import TokenType
from classcharge.csms.transactions.tokens import Name, Token, Tokens, folded
from classcharge.csms.views.cards import CardLabel, CardNumber, shown_card, shown_label
from classcharge.csms.views.shapes import Body, Cursor, GivenTime, Instant, Page, PageSize, Shape, instant_of, page_of
from classcharge.csms.web.context import ClockDep, Current, RefusedTokensDep, RegistryDep, TokensDep, Zone
from classcharge.csms.web.token_table import read_tokens
from classcharge.errors import InputError
from classcharge.tasks import Pace

router = APIRouter(tags=["tokens"])

_FILE = {"requestBody": {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string"}}}}}


class TokenView(Shape):
    id: CardNumber
    label: CardLabel
    status: Literal["accepted", "blocked"]
    group: CardNumber | None
    expires_at: Instant | None
    priority: int | None
    energy_kwh: float | None
    departure: Annotated[time, Field(json_schema_extra={"format": "time-local"})] | None
    types: list[TokenType]
    """The OCPP 2.0.1 types that it is known by: those given, and those that chargers have read it as."""


class TokenPage(Page[TokenView]):
    total: Annotated[int, Field(description="How many match.")]
    accepts_any: Annotated[bool, Field(description="Tokens that are not listed may charge too.")]


class TokenChange(Body):
    """What is left out stays as it is. Null clears a value."""

    label: Annotated[str, Field(max_length=200)] = ""
    status: Literal["accepted", "blocked"] = "accepted"
    group: Name | None = None
    """Tokens of one group may stop each other's sessions."""
    expires_at: GivenTime | None = None
    priority: Annotated[int, Field(ge=-100, le=100)] | None = None
    energy_kwh: Annotated[float, Field(gt=0, le=1000)] | None = None
    """What its driver needs, unless they say otherwise."""
    departure: time | None = None
    """When its driver leaves, by the site's clock."""
    types: Annotated[list[TokenType], Field(max_length=7)] | None = None
    """For the local lists of OCPP 2.0.1 chargers. Without one it is listed as a card."""


class RefusedToken(Shape):
    token: CardNumber
    status: Literal["invalid", "blocked", "expired"]
    """`invalid`: it is not listed."""
    charger_id: str
    seen_at: Instant
    attempts: int


class Imported(Shape):
    added: int
    changed: int
    unchanged: int
    ignored_columns: list[str]
    remarks: Annotated[list[str], Field(description="What was assumed about the file, and which tokens it unblocked.")]


@router.get("/tokens")
async def list_tokens(
    tokens: TokensDep,
    registry: RegistryDep,
    search: Annotated[str, Query(max_length=200, description="A part of the id, the label or the group.")] = "",
    cursor: Cursor = None,
    limit: PageSize = 100,
) -> TokenPage:
    """In the order of their ids."""
    wanted = search.strip().casefold()
    matches, pace = [], Pace()
    for each in list(tokens.all.values()):
        if not wanted or wanted in _searched(each):
            matches.append(each)
        await pace.rest_if_due()
    found, next_cursor = page_of(matches, lambda token: shown_card(folded(token.id)), cursor, limit)
    return TokenPage(
        items=[_view(tokens, token) for token in found],
        next_cursor=next_cursor,
        total=len(matches),
        accepts_any=registry.site.authorization.accept_any_token,
    )


@router.get("/refused-tokens")
async def list_refused_tokens(refused: RefusedTokensDep, registry: RegistryDep, clock: ClockDep) -> Page[RefusedToken]:
    """The latest 200 that were refused since the start, and would be again. The latest first."""
    standing = refused.standing(clock.now(), accept_any=registry.site.authorization.accept_any_token)
    return Page(items=[RefusedToken.of(each) for each in standing])


@router.post("/tokens/import", openapi_extra=_FILE)
async def import_tokens(
    request: Request,
    tokens: TokensDep,
    zone: Zone,
    exchange: Current,
    name: Annotated[str, Query(max_length=255, description="What messages call the file.")] = "the file",
) -> Imported:
    """Adds or changes all tokens of a CSV or xlsx file, which is the body; or none, if a row is wrong."""
    data, known = await request.body(), None
    while known != tokens.all:  # a token that is blocked meanwhile must stay so
        known = dict(tokens.all)
        table = await asyncio.to_thread(read_tokens, data, name, known, zone)
    assert known is not None
    news = [token for token in table.tokens if token != known.get(folded(token.id))]
    await tokens.put(news)
    added = sum(folded(token.id) not in known for token in news)
    counts = {"added": added, "changed": len(news) - added, "unchanged": len(table.tokens) - len(news)}
    exchange.document = {"file": name} | counts
    return Imported(**counts, ignored_columns=table.ignored_columns, remarks=table.remarks)


@router.put("/tokens/{token_id:path}")
async def put_token(token_id: str, body: TokenChange, tokens: TokensDep, zone: Zone) -> TokenView:
    """Adds, changes, blocks or unblocks a token. A block does not end a running session."""
    known = tokens.get(token_id)
    changes = body.model_dump(exclude_unset=True, exclude={"types"})
    fields = (known.model_dump() if known else {"id": token_id.strip()}) | changes
    if "expires_at" in body.model_fields_set:
        fields["expires_at"] = instant_of(body.expires_at, zone)
    if body.departure is not None and body.departure.tzinfo is not None:
        raise InputError("departure: leave out the offset; it is read on the site's clock")
    token = validated(Token, fields)
    await tokens.put([token], (body.types or ()) if "types" in body.model_fields_set else None)
    return _view(tokens, token)


@router.delete("/tokens/{token_id:path}", status_code=204)
async def remove_token(token_id: str, tokens: TokensDep) -> None:
    """Its sessions are kept."""
    await tokens.remove(token_id)


def _searched(token: Token) -> str:
    """Only what the caller is shown, or a search would tell a card's number digit by digit."""
    return f"{shown_card(token.id)}\n{shown_label(token.label)}\n{shown_card(token.group or '')}".casefold()


def _view(tokens: Tokens, token: Token) -> TokenView:
    return TokenView.of(token, types=sorted(tokens.spellings.get(folded(token.id), ())))
