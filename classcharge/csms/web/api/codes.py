"""The operator's side of the driver's page: the codes to print, and the links to hand out."""

import io
from typing import Annotated

import segno
from fastapi import APIRouter, Depends, Query, Request, Response

from classcharge.csms.transactions.tokens import Name
from classcharge.csms.views.shapes import Body, Cursor, Page, PageSize, Shape, page_of
from classcharge.csms.web.context import Current, PassesDep, RegistryDep
from classcharge.errors import InputError, NotFoundError

router = APIRouter(tags=["driver codes"])


class PrintedCode(Shape):
    charger_id: str
    connector_id: int
    url: str


class LinkRequest(Body):
    """Give one of the two."""

    token: Name | None = None
    """For the sessions of the driver who has this token, until it changes hands. Without a driver, for its own."""
    session_id: int | None = None
    """For one running session."""


class Link(Shape):
    url: str
    """Whoever opens it holds the pass."""


async def _page(request: Request, registry: RegistryDep, exchange: Current) -> str:
    settings = registry.site.http
    if not settings.driver_page:
        raise NotFoundError("the driver's page is switched off by [http] driver_page")
    return (settings.public_url or f"{exchange.peer.scheme}://{request.headers.get('host', '')[:200]}") + "/drive"


DriverPage = Annotated[str, Depends(_page)]


@router.get("/driver-codes")
async def list_driver_codes(
    registry: RegistryDep, passes: PassesDep, page: DriverPage, cursor: Cursor = None, limit: PageSize = 500
) -> Page[PrintedCode]:
    """The address to print on each connector. It stays the same, and grants nothing by itself."""
    listed = (each for each in registry.connectors() if each.listed)
    found, next_cursor = page_of(listed, lambda each: f"{each.charger_id}/{each.id:02}", cursor, limit)
    items = [PrintedCode.of(each, connector_id=each.id, url=f"{page}#{passes.code(each)}") for each in found]
    return Page(items=items, next_cursor=next_cursor)


@router.post("/driver-links")
async def make_driver_link(body: LinkRequest, registry: RegistryDep, passes: PassesDep, page: DriverPage) -> Link:
    """A link with a pass, for a driver who does not know the card's number or has no card."""
    if (body.token is None) == (body.session_id is None):
        raise InputError("give either token or session_id")
    if body.token is not None:
        return Link(url=f"{page}#.{passes.for_token(body.token)}")
    for connector in registry.connectors():
        if connector.session is not None and connector.session.id == body.session_id:
            return Link(url=f"{page}#{passes.code(connector)}.{passes.for_session(connector.session)}")
    raise NotFoundError(f"session {body.session_id} is not running")


@router.delete("/driver-links", status_code=204)
async def revoke_driver_passes(passes: PassesDep) -> None:
    """Voids every pass on every phone. The printed codes stay good."""
    await passes.revoke_all()


@router.get("/qr.svg", response_class=Response, responses={200: {"content": {"image/svg+xml": {}}}})
async def draw_qr_code(text: Annotated[str, Query(min_length=1, max_length=300)]) -> Response:
    """A QR code of the text."""
    picture = io.BytesIO()
    # Trying all eight masks would take most of the time, and keep chargers waiting while a sheet is drawn.
    segno.make_qr(text, error="M", mask=2).save(picture, kind="svg", omitsize=True, light="#fff", xmldecl=False)
    return Response(picture.getvalue(), media_type="image/svg+xml")
