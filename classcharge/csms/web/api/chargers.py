"""Looking at chargers, and adding, changing or removing them."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from fastapi import Body as Given

from classcharge.csms.views.cards import FrameText
from classcharge.csms.views.chargers import ChargerDetail, ChargerView
from classcharge.csms.views.shapes import Cursor, Instant, Page, PageSize, Shape, page_of
from classcharge.csms.web.context import ChargerViewsDep, CommissioningDep, OperationsDep, RegistryDep
from classcharge.errors import NotFoundError

router = APIRouter(tags=["chargers"])


class Frame(Shape):
    at: Instant
    direction: Literal["in", "out"]
    text: FrameText
    """As on the wire, with secrets masked and long frames cut."""


class UnknownCharger(Shape):
    id: str
    address: str
    seen_at: Instant
    attempts: int
    detail: str
    """Why it was turned away."""


class RefusedConnection(Shape):
    id: str
    """The unverified id from its URL. Empty if it did not get that far."""
    address: str
    seen_at: Instant
    attempts: int
    """Repeats within ten seconds count once."""
    detail: str
    """Why it was turned away."""


class TurnedAway(Shape):
    items: list[UnknownCharger]
    """Those that the site does not list, and can adopt."""
    next_cursor: str | None = None
    """Always null."""
    refusals: list[RefusedConnection]
    """Refused connections of every kind, by id, address and cause. A charger's are left out once it has connected."""


class DisabledCharger(Shape):
    id: str
    circuit: str | None


class Adoption(Shape):
    id: str
    password: str | None
    """Made because none was given. It is shown this once."""


@router.get("/chargers")
async def list_chargers(
    registry: RegistryDep,
    views: ChargerViewsDep,
    connected: Annotated[bool | None, Query(description="Only those that are, or are not, connected.")] = None,
    cursor: Cursor = None,
    limit: PageSize = 500,
) -> Page[ChargerView]:
    """In the order of their ids."""
    matches = (charger for charger in registry.chargers.values() if connected in (None, charger.connected))
    chargers, next_cursor = page_of(matches, lambda charger: charger.id, cursor, limit)
    return Page(items=[views.charger(charger) for charger in chargers], next_cursor=next_cursor)


@router.post("/chargers", status_code=201)
async def adopt_charger(
    settings: Annotated[dict[str, Any], Given(examples=[{"id": "CP201", "connectors": 2, "max_current_a": 16}])],
    commissioning: CommissioningDep,
) -> Adoption:
    """Adds a charger without a restart. The body has the keys of `[[chargers]]` in the site file."""
    password = await commissioning.adopt(settings)
    return Adoption(id=settings["id"], password=password)


@router.get("/chargers/{charger_id}")
async def get_charger(charger_id: str, registry: RegistryDep, views: ChargerViewsDep) -> ChargerDetail:
    """With its settings, its dialect and what it has lately reported."""
    return views.detail(registry.charger(charger_id))


@router.patch("/chargers/{charger_id}", status_code=204)
async def change_charger(
    charger_id: str,
    settings: Annotated[dict[str, Any], Given(examples=[{"circuit": "garage"}, {"enabled": False}])],
    commissioning: CommissioningDep,
) -> None:
    """Changes, disables or enables it. For one in the site file, a new value holds until the file changes that key."""
    await commissioning.change(charger_id, settings)


@router.delete("/chargers/{charger_id}", status_code=204)
async def remove_charger(charger_id: str, commissioning: CommissioningDep, even_if_listed: bool = False) -> None:
    """It is brought to 0 A if it is connected; otherwise what it holds stays reserved.

    One in the site file needs `even_if_listed`, and stays removed until its entry there is changed.
    """
    await commissioning.remove(charger_id, even_if_listed=even_if_listed)


@router.get("/disabled-chargers")
async def list_disabled_chargers(
    registry: RegistryDep, cursor: Cursor = None, limit: PageSize = 500
) -> Page[DisabledCharger]:
    """Those that may not connect, in the order of their ids."""
    disabled = (charger for charger in registry.site.chargers if not charger.enabled)
    found, next_cursor = page_of(disabled, lambda charger: charger.id, cursor, limit)
    return Page(items=[DisabledCharger.of(each) for each in found], next_cursor=next_cursor)


@router.post("/chargers/{charger_id}/switched-off", status_code=204)
async def declare_switched_off(charger_id: str, commissioning: CommissioningDep) -> None:
    """Says that it has no power, also after it has left the site. Nothing is reserved for it until it connects."""
    await commissioning.switch_off(charger_id)


@router.get("/chargers/{charger_id}/frames")
async def list_frames(charger_id: str, operations: OperationsDep) -> Page[Frame]:
    """Its recent OCPP frames, oldest first."""
    return Page(items=[Frame.of(frame) for frame in await operations.frames(charger_id)])


@router.get("/unknown-chargers")
async def list_unknown_chargers(registry: RegistryDep) -> TurnedAway:
    """Those that were turned away, the latest first."""
    return TurnedAway(
        items=[UnknownCharger.of(each) for each in reversed(registry.unknown.values())],
        refusals=[RefusedConnection.of(each) for each in registry.refusals.standing(registry.chargers)],
    )


@router.delete("/unknown-chargers/{charger_id:path}", status_code=204)
async def dismiss_unknown_charger(charger_id: str, registry: RegistryDep) -> None:
    """Takes it off both lists, until it tries again. The empty id stands for connections that gave none."""
    if not registry.dismiss(charger_id):
        raise NotFoundError(f"no unknown charger {charger_id[:64]!r} is listed")
