"""What a route can ask for. Each takes only the services that it uses."""

from collections.abc import Callable
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import Depends, Request

from classcharge.clock import Clock
from classcharge.csms.alarms import Alarms
from classcharge.csms.books.ledger import Ledger
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.commissioning import Commissioning
from classcharge.csms.control.announcements import Announcements
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.grid_operator.dimmer import Dimmer
from classcharge.csms.operations import Operations
from classcharge.csms.planning.planner import Planner
from classcharge.csms.privacy.keeper import Privacy
from classcharge.csms.store import Store
from classcharge.csms.transactions.refused_tokens import RefusedTokens
from classcharge.csms.transactions.tokens import Tokens
from classcharge.csms.upstream.links import UpstreamLinks
from classcharge.csms.views.chargers import ChargerViews
from classcharge.csms.views.site import SiteViews
from classcharge.csms.web.auth.access import Access
from classcharge.csms.web.auth.driver_passes import DriverPasses
from classcharge.csms.web.event_stream import EventStream
from classcharge.csms.web.exchange import Exchange
from classcharge.csms.web.metrics import Metrics
from classcharge.csms.web.today import Today
from classcharge.csms.web.would_save import WouldSave
from classcharge.csms.wiring_check.checks import WiringChecks


def _service(name: str) -> Any:
    # Dependencies are coroutines because FastAPI would hand a plain function to a thread.
    async def provide(request: Request) -> object:
        return request.app.state.services[name]

    return Depends(provide)


RegistryDep = Annotated[ChargerRegistry, _service("registry")]
ViewsDep = Annotated[SiteViews, _service("views")]
ChargerViewsDep = Annotated[ChargerViews, _service("charger_views")]
OperationsDep = Annotated[Operations, _service("operations")]
PlannerDep = Annotated[Planner, _service("planner")]
CommissioningDep = Annotated[Commissioning, _service("commissioning")]
AlarmsDep = Annotated[Alarms, _service("alarms")]
RefusedTokensDep = Annotated[RefusedTokens, _service("refused_tokens")]
OcppPortsDep = Annotated[Callable[[], tuple[int, int | None]], _service("ocpp_ports")]
WiringChecksDep = Annotated[WiringChecks, _service("wiring_checks")]
UpstreamDep = Annotated[UpstreamLinks, _service("upstream")]
AnnouncementsDep = Annotated[Announcements, _service("announcements")]
DimmerDep = Annotated[Dimmer | None, _service("dimmer")]
TokensDep = Annotated[Tokens, _service("tokens")]
DriversDep = Annotated[Drivers, _service("drivers")]
LedgerDep = Annotated[Ledger, _service("ledger")]
PrivacyDep = Annotated[Privacy, _service("privacy")]
StoreDep = Annotated[Store, _service("store")]
ClockDep = Annotated[Clock, _service("clock")]
AccessDep = Annotated[Access, _service("access")]
PassesDep = Annotated[DriverPasses, _service("passes")]
EventsDep = Annotated[EventStream, _service("events")]
TodayDep = Annotated[Today, _service("today")]
WouldSaveDep = Annotated[WouldSave | None, _service("would_save")]
MetricsDep = Annotated[Metrics, _service("metrics")]


async def _zone(registry: RegistryDep) -> ZoneInfo:
    return registry.site.zone


async def _exchange(request: Request) -> object:
    return request.scope["exchange"]


Zone = Annotated[ZoneInfo, Depends(_zone)]
Current = Annotated[Exchange, Depends(_exchange)]
