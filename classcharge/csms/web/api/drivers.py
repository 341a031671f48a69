"""The people who charge: their cards, their groups, their usual needs and the chargers that they may use."""

from collections import Counter
from datetime import datetime
from functools import partial
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Path, Query
from pydantic import BeforeValidator, Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from classcharge.card_numbers import without_separators
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.drivers.driver import DayName, Driver, GroupName, UsualNeed
from classcharge.csms.drivers.names import plain
from classcharge.csms.drivers.sessions import sessions_of
from classcharge.csms.transactions.card_draft import CardDraft
from classcharge.csms.transactions.tokens import Name, folded
from classcharge.csms.views.cards import search_for, shown_label
from classcharge.csms.views.drivers import DriverView, driver_view
from classcharge.csms.views.shapes import Body, Cursor, GivenTime, Page, PageSize, Shape, instant_of, page_of
from classcharge.csms.web.context import ClockDep, DriversDep, LedgerDep, RegistryDep, StoreDep, TokensDep, Zone
from classcharge.csms.web.driver_import import enter_drivers
from classcharge.csms.web.imports import FILE_BODY, ImportDep, Imported
from classcharge.errors import InputError, OutdatedError

router = APIRouter(tags=["drivers"])

_Trimmed = BeforeValidator(lambda given: given.strip() if isinstance(given, str) else given)
_DriverName = Annotated[str, Field(min_length=1, max_length=200), _Trimmed]
_Card = Annotated[Name, _Trimmed]
_DriverId = Annotated[str, Path(max_length=64)]


def _with_one_complaint(given: object, read: ValidatorFunctionWrapHandler) -> object:
    try:
        return read(given)
    except ValidationError:
        raise ValueError("write ever, or a date or time from 1971 on, such as 2031-06-01 or 2031-06-01T08:00") from None


_Since = Annotated[GivenTime | Literal["ever"] | None, WrapValidator(_with_one_complaint)]


class DriverListing(Page[DriverView]):
    total: Annotated[int, Field(description="How many match.")]


class GroupView(Shape):
    name: str
    drivers: int
    """How many are in it now."""


class _DriverFields(Body):
    reference: Annotated[Annotated[str, Field(max_length=100)], _Trimmed] | None = None
    """Such as a staff number. No two drivers have the same."""
    group: Annotated[GroupName, _Trimmed] | None = None
    needs: dict[DayName, UsualNeed] | None = None
    """By the day on which a session starts. It replaces those of all days."""
    chargers: Annotated[list[Annotated[str, Field(max_length=64)]], Field(max_length=5000)] | None = None
    """The ids of those that they may use. Null: all."""


class NewDriver(_DriverFields):
    name: _DriverName
    cards: Annotated[list[_Card], Field(max_length=100)] = Field(default_factory=list)
    """None may be another driver's."""
    since: _Since = None
    """From when the cards and the group count."""


class DriverChange(_DriverFields):
    """What is left out stays as it is. Null clears a value."""

    name: _DriverName = ""
    """Past sessions show it too. For another person, add a driver and give them the card."""
    since: _Since = None
    """From when `group` counts. Without it: from now, or since ever for a driver's first group."""


class GivenCard(Body):
    card: _Card
    since: _Since = None
    """From when its sessions are this driver's. Without it: from now, or since ever for a card's first holder."""
    take_over: bool = False
    """Needed if another driver has the card."""


@router.get("/drivers")
async def list_drivers(
    drivers: DriversDep,
    tokens: TokensDep,
    clock: ClockDep,
    search: Annotated[str, Query(max_length=200, description="A part of the name, the reference or a card.")] = "",
    group: Annotated[str | None, Query(max_length=100, description="Empty for those without one.")] = None,
    cursor: Cursor = None,
    limit: PageSize = 100,
) -> DriverListing:
    """In the order of their names."""
    text = search_for(search)
    matches = [each for each in drivers.all.values() if group in (None, each.group or "") and text.finds(each)]
    found, next_cursor = page_of(
        matches, lambda each: f"{plain(shown_label(each.name))[:100]} {each.id}", cursor, limit
    )
    items = [driver_view(each, tokens, clock.now()) for each in found]
    return DriverListing(items=items, next_cursor=next_cursor, total=len(matches))


@router.get("/groups")
async def list_groups(drivers: DriversDep) -> Page[GroupView]:
    """Every group that a driver is or was in."""
    members = Counter(driver.group for driver in drivers.all.values())
    names = {each.group for driver in drivers.all.values() for each in driver.groups if each.group}
    return Page(items=[GroupView(name=name, drivers=members[name]) for name in sorted(sorted(names), key=plain)])


@router.post("/drivers", status_code=201)
async def add_driver(body: NewDriver, tokens: TokensDep, registry: RegistryDep, zone: Zone) -> DriverView:
    """Cards that are not listed yet are added."""
    async with tokens.editing() as draft:
        driver = draft.add_driver(body.name)
        _change(draft, driver, body, registry, zone)
        for card in body.cards:
            _give(draft, driver, GivenCard(card=card, since=body.since), zone)
    return driver_view(draft.driver(driver.id), tokens, draft.now)


@router.post("/drivers/import", openapi_extra=FILE_BODY)
async def import_drivers(request: ImportDep, registry: RegistryDep, zone: Zone) -> Imported:
    """Adds or changes all drivers of a CSV or xlsx file, which is the body; or none, if a row is wrong."""
    return await request.answer(partial(enter_drivers, chargers=list(registry.chargers), zone=zone))


@router.get("/drivers/{driver_id}")
async def get_driver(driver_id: _DriverId, drivers: DriversDep, tokens: TokensDep, clock: ClockDep) -> DriverView:
    """With the cards and groups that they have had."""
    return driver_view(drivers.get(driver_id), tokens, clock.now())


@router.patch("/drivers/{driver_id}")
async def change_driver(
    driver_id: _DriverId, body: DriverChange, tokens: TokensDep, registry: RegistryDep, zone: Zone
) -> DriverView:
    """Earlier sessions keep their group, unless `since` is given. A running session goes on."""
    if body.since is not None and "group" not in body.model_fields_set:
        raise InputError("since: only a group has a past; give it with group")
    async with tokens.editing() as draft:
        _change(draft, draft.driver(driver_id), body, registry, zone)
    return driver_view(draft.driver(driver_id), tokens, draft.now)


@router.delete("/drivers/{driver_id}", status_code=204)
async def remove_driver(driver_id: _DriverId, tokens: TokensDep, ledger: LedgerDep, store: StoreDep) -> None:
    """Only one without sessions. Their cards go too, except refused ones, which a site might then accept."""
    is_billed = await (await ledger.reader()).has_billed(driver_id)
    async with tokens.editing() as draft:
        driver = draft.driver(driver_id)
        if is_billed or await anext(sessions_of(store, driver), None) is not None:
            raise OutdatedError(f"{driver.title} has sessions or has been billed; take their cards back, or erase them")
        for card in driver.held_cards:
            if draft.tokens[card].status_at(draft.now) == "accepted":
                draft.remove_token(card)
        draft.remove_driver(driver_id)


@router.post("/drivers/{driver_id}/cards")
async def give_card(driver_id: _DriverId, body: GivenCard, tokens: TokensDep, zone: Zone) -> DriverView:
    """A card that is not listed is added, and a blocked one stays blocked. `"since": "ever"` moves its whole past."""
    async with tokens.editing() as draft:
        _give(draft, draft.driver(driver_id), body, zone)
    return driver_view(draft.driver(driver_id), tokens, draft.now)


@router.delete("/drivers/{driver_id}/cards/{card:path}")
async def take_card_back(
    driver_id: _DriverId,
    card: str,
    tokens: TokensDep,
    zone: Zone,
    since: Annotated[_Since, Query(description="From when its sessions are nobody's.")] = None,
) -> DriverView:
    """The card stays listed, and can charge until it is blocked or removed."""
    async with tokens.editing() as draft:
        draft.take_back(_as_sent(draft, card), driver_id, _instant(since, zone))
    return driver_view(draft.driver(driver_id), tokens, draft.now)


def _change(
    draft: CardDraft, driver: Driver, body: NewDriver | DriverChange, registry: ChargerRegistry, zone: ZoneInfo
) -> None:
    fields: dict[str, Any] = {
        "name": body.name,
        "reference": body.reference or "",
        "needs": body.needs or {},
        "chargers": None if body.chargers is None else sorted(set(body.chargers)),
    }
    # One that has left the site may stay in the list, so that the list can be sent back as it came.
    if unknown := set(body.chargers or ()) - {*registry.chargers, *(driver.chargers or ())}:
        raise InputError(f"chargers: there is no charger {min(unknown)!r}")
    draft.change_driver(driver.id, **{name: value for name, value in fields.items() if name in body.model_fields_set})
    if "group" in body.model_fields_set:
        draft.set_group(driver.id, body.group, _instant(body.since, zone))


def _give(draft: CardDraft, driver: Driver, given: GivenCard, zone: ZoneInfo) -> None:
    card = _as_sent(draft, given.card)
    holder = draft.holder(folded(card))
    if holder is not None and holder.id != driver.id and not given.take_over:
        raise OutdatedError(f"{holder.title} has the card {card}; it has to be taken over, or taken back first")
    draft.give(card, driver.id, _instant(given.since, zone))


def _as_sent(draft: CardDraft, card: str) -> str:
    """Chargers send 04:AA:BB as 04AABB. A card that is listed with its separators keeps them."""
    return card if folded(card) in draft.tokens else without_separators(card)


def _instant(since: datetime | Literal["ever"] | None, zone: ZoneInfo) -> float | None:
    return 0.0 if isinstance(since, str) else instant_of(since, zone)
