"""The site as a whole: its state, its plan, its alarms and its import limits."""

from typing import Annotated

from fastapi import APIRouter
from fastapi.responses import StreamingResponse
from pydantic import Field

from classcharge.csms.operations import OPERATOR
from classcharge.csms.views.shapes import Body, GivenTime, Page, instant_of
from classcharge.csms.views.site import AnnouncedLimit, CircuitView, SiteStatus
from classcharge.csms.web.context import (
    AccessDep,
    AnnouncementsDep,
    Current,
    EventsDep,
    OperationsDep,
    TodayDep,
    ViewsDep,
    Zone,
)
from classcharge.csms.web.saving import Saving
from classcharge.csms.web.today import Timeline

router = APIRouter(tags=["site"])


class NewImportLimit(Body):
    limit_kw: Annotated[float, Field(ge=0, le=1e6)]
    duration_s: Annotated[float, Field(gt=0, le=366 * 86_400)] | None = None
    """Null holds it until it is lifted."""


class NewAnnouncedLimit(NewImportLimit):
    starts_at: GivenTime
    """Without an offset it is on the site's clock."""


@router.get("/status")
async def get_status(views: ViewsDep) -> SiteStatus:
    """The site's power and health now."""
    return views.status()


@router.get("/circuits")
async def list_circuits(views: ViewsDep) -> Page[CircuitView]:
    """The load on each phase of every circuit."""
    return Page(items=views.circuits())


@router.get("/timeline")
async def get_timeline(today: TodayDep) -> Timeline:
    """Today so far, in quarter hours, and the plan ahead."""
    return await today.timeline()


@router.get("/saving")
async def get_saving(today: TodayDep) -> Saving:
    """Today so far, beside an estimate of the same day under first in, first served."""
    return await today.saving()


@router.put("/import-limit", status_code=204)
async def set_import_limit(body: NewImportLimit, operations: OperationsDep) -> None:
    """Holds the site's import below its contract. A limit that came over MQTT stands beside it."""
    await operations.limit_import(body.limit_kw, body.duration_s)


@router.delete("/import-limit", status_code=204)
async def lift_import_limit(operations: OperationsDep) -> None:
    """Lifts the limit that was set here."""
    await operations.limit_import(None)


@router.get("/announced-limits")
async def list_announced_limits(views: ViewsDep) -> Page[AnnouncedLimit]:
    """Import limits with a stated start that have not ended, by their starts."""
    return Page(items=views.announced_limits())


@router.post("/announced-limits", status_code=204)
async def announce_limit(body: NewAnnouncedLimit, announcements: AnnouncementsDep, zone: Zone) -> None:
    """An import limit that the plan prepares for. It replaces one that was announced here with the same start."""
    await announcements.announce(OPERATOR, instant_of(body.starts_at, zone) or 0.0, body.limit_kw, body.duration_s)


@router.delete("/announced-limits/{starts_at}", status_code=204)
async def withdraw_announced_limit(starts_at: GivenTime, announcements: AnnouncementsDep, zone: Zone) -> None:
    """Those with that start, whoever sent them, and even if they have begun."""
    await announcements.withdraw(instant_of(starts_at, zone) or 0.0)


@router.get("/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
async def stream_events(stream: EventsDep, access: AccessDep, exchange: Current) -> StreamingResponse:
    """Server-sent events: `status` every second, and `chargers`, `circuits` and `alarms` when they change."""
    events = stream.listen(lambda: access.still_admits(exchange.caller))
    return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})
