"""Who may charge."""

from datetime import time
from functools import partial
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query
from pydantic import Field

from classcharge.config.problems import validated
from classcharge.csms.contract.events import TokenType
from classcharge.csms.contract.guarantee import GuaranteedKwh, with_changes
from classcharge.csms.drivers.names import SearchText
from classcharge.csms.transactions.card_draft import CardDraft
from classcharge.csms.transactions.tokens import Name, Token, Tokens, folded
from classcharge.csms.views.cards import CardLabel, CardNumber, search_for, shown_card, shown_label
from classcharge.csms.views.expiry import GivenExpiry
from classcharge.csms.views.shapes import Body, Cursor, Instant, Page, PageSize, Shape, instant_of, page_of
from classcharge.csms.web.change_words import token_facts
from classcharge.csms.web.context import ClockDep, RefusedTokensDep, RegistryDep, TokensDep, Zone
from classcharge.csms.web.imports import FILE_BODY, EnteredRows, ImportDep, Imported
from classcharge.csms.web.token_table import read_tokens
from classcharge.errors import InputError, OutdatedError
from classcharge.tasks import Pace

router = APIRouter(tags=["tokens"])


class TokenView(Shape):
    id: CardNumber
    label: CardLabel
    """The name of the driver who has it."""
    status: Literal["accepted", "blocked"]
    """As it was set. An accepted token that has `expired` is refused."""
    expired: bool
    group: CardNumber | None
    expires_at: Instant | None
    priority: int | None
    energy_kwh: float | None
    guaranteed_kwh: float | None
    """The part of `energy_kwh` that is a promise. Null for all of it."""
    departure: Annotated[time, Field(json_schema_extra={"format": "time-local"})] | None
    types: list[TokenType]
    """The OCPP 2.0.1 types that it is known by: those given, and those that chargers have read it as."""


class TokenPage(Page[TokenView]):
    total: Annotated[int, Field(description="How many match.")]
    accepts_any: Annotated[bool, Field(description="Tokens that are not listed may charge too.")]


class TokenChange(Body):
    """What is left out stays as it is. Null clears a value."""

    label: Annotated[str, Field(max_length=200)] = ""
    """Another name hands the card to a new driver from now on. Another case or spacing renames its driver."""
    status: Literal["accepted", "blocked"] = "accepted"
    expired: bool = False
    """It has no effect. It is taken so that a token can be sent back as it came."""
    group: Name | None = None
    """Tokens of one group may stop each other's sessions."""
    expires_at: GivenExpiry | None = None
    """A date counts until that day ends."""
    priority: Annotated[int, Field(ge=-100, le=100)] | None = None
    energy_kwh: Annotated[float, Field(gt=0, le=1000)] | None = None
    """What its driver needs, unless they say otherwise."""
    guaranteed_kwh: GuaranteedKwh | None = None
    """The part of `energy_kwh` that is a promise. Null for all of it; so is another `energy_kwh` without this."""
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
    wrong_charger: bool
    """It counts as `blocked` only because its driver may not use this charger."""


@router.get("/tokens")
async def list_tokens(
    tokens: TokensDep,
    registry: RegistryDep,
    clock: ClockDep,
    search: Annotated[str, Query(max_length=200, description="A part of the id, the label or the group.")] = "",
    cursor: Cursor = None,
    limit: PageSize = 100,
) -> TokenPage:
    """In the order of their ids."""
    text = search_for(search)
    matches, pace = [], Pace()
    for each in tokens.all.values():
        if not text.words or _is_found(each, text):
            matches.append(each)
        await pace.rest_if_due()
    found, next_cursor = page_of(matches, lambda token: shown_card(folded(token.id)), cursor, limit)
    return TokenPage(
        items=[_view(tokens, token, clock.now()) for token in found],
        next_cursor=next_cursor,
        total=len(matches),
        accepts_any=registry.site.authorization.accept_any_token,
    )


@router.get("/refused-tokens")
async def list_refused_tokens(refused: RefusedTokensDep, registry: RegistryDep, clock: ClockDep) -> Page[RefusedToken]:
    """The latest 200 that were refused since the start, and would be again. The latest first."""
    standing = refused.standing(clock.now(), accept_any=registry.site.authorization.accept_any_token)
    return Page(items=[RefusedToken.of(each) for each in standing])


@router.post("/tokens/import", openapi_extra=FILE_BODY)
async def import_tokens(request: ImportDep, zone: Zone) -> Imported:
    """Adds or changes all tokens of a CSV or xlsx file, which is the body; or none, if a row is wrong."""
    return await request.answer(partial(_enter_tokens, zone=zone))


@router.put("/tokens/{token_id:path}")
async def put_token(
    token_id: str,
    body: TokenChange,
    tokens: TokensDep,
    zone: Zone,
    overwrite: Annotated[bool, Query(description="If false, answers 409 rather than replace a value.")] = True,
) -> TokenView:
    """Adds, changes, blocks or unblocks a token. A block does not end a running session."""
    changes = body.model_dump(exclude_unset=True, exclude={"types", "expired"})
    if "expires_at" in changes:
        changes["expires_at"] = instant_of(body.expires_at, zone)
    if body.departure is not None and body.departure.tzinfo is not None:
        raise InputError("departure: leave out the offset; it is read on the site's clock")
    card = folded(token_id)
    async with tokens.editing() as draft:
        known = draft.tokens.get(card)
        token = validated(Token, with_changes(known.model_dump() if known else {"id": token_id.strip()}, changes))
        if known and not overwrite:
            _refuse_overwriting(known, token, zone)
        draft.put_token(token)
        if "types" in body.model_fields_set:
            draft.types[card] = body.types or ()
    return _view(tokens, draft.tokens[card], draft.now)


@router.delete("/tokens/{token_id:path}", status_code=204)
async def remove_token(token_id: str, tokens: TokensDep) -> None:
    """Its sessions are kept, and stay those of whoever had it."""
    await tokens.remove(token_id)


def _is_found(token: Token, text: SearchText) -> bool:
    shown = f"{shown_card(token.id)}\n{shown_label(token.label)}\n{shown_card(token.group or '')}"
    return text.is_in(shown) or text.is_in_card(token.id)


def _enter_tokens(data: bytes, name: str, draft: CardDraft, zone: ZoneInfo) -> EnteredRows:
    table = read_tokens(data, name, draft.tokens_before, zone)
    for token in table.tokens:
        draft.put_token(token)
    cards = {folded(token.id) for token in table.tokens}
    news = cards.intersection(draft.changed_cards())
    added = len(news - draft.tokens_before.keys())
    return EnteredRows(added, len(news) - added, len(cards) - len(news), table.ignored_columns, table.remarks)


def _refuse_overwriting(known: Token, token: Token, zone: ZoneInfo) -> None:
    old, new = ({"label": it.label or None, "status": it.status, **token_facts(it, zone)} for it in (known, token))
    if lost := [f"{name} {value}" for name, value in old.items() if value not in (None, new[name])]:
        raise OutdatedError(f"the token {known.id} is listed already, with {', '.join(lost)}; nothing was changed")


def _view(tokens: Tokens, token: Token, now: float) -> TokenView:
    types = sorted(tokens.spellings.get(folded(token.id), ()))
    return TokenView.of(token, types=types, expired=token.has_expired(now))
