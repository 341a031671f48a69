"""The links to the backends that chargers are passed on to."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from classcharge.csms.ocpp.transport.frame_log import masked_frame
from classcharge.csms.upstream.settings import MAX_PASSWORD_CHARS
from classcharge.csms.views.cards import CardText, FrameText, shown_json
from classcharge.csms.views.shapes import Body, Cursor, Instant, Page, PageSize, Shape, page_of
from classcharge.csms.views.upstream import UpstreamDetail, UpstreamView, link_fields
from classcharge.csms.web.api.chargers import Frame
from classcharge.csms.web.context import UpstreamDep

router = APIRouter(tags=["upstream"])


class StoredMessage(Shape):
    number: int
    queued_at: Instant
    action: str
    payload: FrameText
    """With secrets masked. A 1.6 transaction id is still the charger's."""
    set_aside: CardText | None
    """Why it was, if it was."""


class Discarded(Shape):
    count: int


class BackendPassword(Body):
    password: Annotated[str, Field(min_length=1, max_length=MAX_PASSWORD_CHARS)]


@router.get("/upstream")
async def list_upstream_links(
    upstream: UpstreamDep, cursor: Cursor = None, limit: PageSize = 500
) -> Page[UpstreamView]:
    """One for each charger that is passed on, in the order of their ids."""
    links, next_cursor = page_of(upstream.shown(), lambda link: link.charger.id, cursor, limit)
    return Page(items=[UpstreamView(**link_fields(link)) for link in links], next_cursor=next_cursor)


@router.get("/upstream/{charger_id}")
async def get_upstream_link(charger_id: str, upstream: UpstreamDep) -> UpstreamDetail:
    """With what the backend has set."""
    link = upstream.link(charger_id)
    profiles = [{"connector_id": it.connector_id, "profile": it.profile} for it in link.charger.ceilings.held]
    return UpstreamDetail(**link_fields(link), settings=link.record.settings, profiles=shown_json(profiles))


@router.get("/upstream/{charger_id}/frames")
async def list_upstream_frames(charger_id: str, upstream: UpstreamDep) -> Page[Frame]:
    """The recent frames of its link, oldest first. `in` is from the backend."""
    return Page(items=[Frame.of(frame) for frame in upstream.link(charger_id).frames()])


@router.get("/upstream/{charger_id}/queue")
async def list_upstream_queue(
    charger_id: str,
    upstream: UpstreamDep,
    set_aside: Annotated[bool | None, Query(description="Only those that are, or are not, set aside.")] = None,
    cursor: Cursor = None,
    limit: PageSize = 100,
) -> Page[StoredMessage]:
    """Its stored messages, oldest first."""
    queue = upstream.link(charger_id).charger.queue
    matches = (each for each in queue.messages if set_aside in (None, each.number in queue.aside))
    messages, next_cursor = page_of(matches, lambda message: f"{message.number:012d}", cursor, limit)
    items = [
        StoredMessage.of(
            each,
            payload=masked_frame(each.payload.encode()).decode(errors="replace"),
            set_aside=queue.refusals[each.number] if each.number in queue.aside else None,
        )
        for each in messages
    ]
    return Page(items=items, next_cursor=next_cursor)


@router.post("/upstream/{charger_id}/retry", status_code=204)
async def retry_upstream(charger_id: str, upstream: UpstreamDep) -> None:
    """Sends the messages that were set aside again, now."""
    upstream.link(charger_id).delivery.retry_now()


@router.post("/upstream/{charger_id}/discard")
async def discard_upstream_messages(charger_id: str, upstream: UpstreamDep) -> Discarded:
    """Deletes the messages that were set aside, or all of a charger that is no longer passed on. Sessions stay."""
    return Discarded(count=await upstream.link(charger_id).charger.discard())


@router.put("/upstream/{charger_id}/password", status_code=204)
async def set_upstream_password(charger_id: str, body: BackendPassword, upstream: UpstreamDep) -> None:
    """The charger's password at its backend. It is tried before that of the site file."""
    await upstream.link(charger_id).charger.add_password(body.password)
