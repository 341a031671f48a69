"""What routes are given."""

from dataclasses import dataclass
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Depends, Request

from classcharge.csms.live.site import LiveSite
from classcharge.csms.web.auth.access import Access
from classcharge.csms.web.auth.driver_passes import DriverPasses
from classcharge.csms.web.event_stream import EventStream
from classcharge.csms.web.metrics import Metrics
from classcharge.csms.web.middleware import Exchange
from classcharge.csms.web.today import Today


@dataclass(frozen=True, slots=True)
class Services:
    live: LiveSite
    access: Access
    passes: DriverPasses
    events: EventStream
    today: Today
    metrics: Metrics


# These are coroutines because FastAPI would hand a plain function to a thread.
async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


async def _live(request: Request) -> LiveSite:
    return (await _services(request)).live


async def _zone(request: Request) -> ZoneInfo:
    return ZoneInfo((await _live(request)).site.premises.timezone)


async def _exchange(request: Request) -> Exchange:
    exchange: Exchange = request.scope["exchange"]
    return exchange


Parts = Annotated[Services, Depends(_services)]
Live = Annotated[LiveSite, Depends(_live)]
Zone = Annotated[ZoneInfo, Depends(_zone)]
Current = Annotated[Exchange, Depends(_exchange)]
