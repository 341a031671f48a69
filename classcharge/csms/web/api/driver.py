"""What the driver's page uses. It needs no token, and without a pass it tells only which connector a code names."""

from collections.abc import Callable
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Header
from pydantic import Field
from starlette.exceptions import HTTPException

from classcharge.csms.chargers.state import LiveConnector
from classcharge.csms.contract.session import Session
from classcharge.csms.views.chargers import Activity
from classcharge.csms.views.shapes import Body, Instant, Shape
from classcharge.csms.web.api.connectors import Need
from classcharge.csms.web.context import ChargerViewsDep, ClockDep, Current, OperationsDep, PassesDep, RegistryDep, Zone
from classcharge.csms.web.middleware import API
from classcharge.errors import InputError

router = APIRouter(prefix="/driver/{code}", tags=["driver"])

_Passes = Annotated[str, Header(alias="X-Driver-Pass", max_length=500, description="Passes, separated by commas.")]


class OwnSession(Shape):
    activity: Activity
    mode: Literal["smart", "now", "paused"]
    started_at: Instant
    power_kw: float
    energy_kwh: float
    need_kwh: float | None
    """Counted from the start of the session."""
    leaves_at: Instant | None
    expected_finish: Instant | None
    shortfall_kwh: float | None


class Bay(Shape):
    site: str
    connector: str
    timezone: str
    now: Instant
    session: OwnSession | None
    """Null both when there is none and when it is someone else's."""


class Card(Body):
    card: Annotated[str, Field(max_length=255)]
    """The number of the card that started the session."""


class DriverPass(Shape):
    driver_pass: str


class Wish(Need):
    charge_now: bool | None = None


_BayOf = Callable[[LiveConnector, Session | None], Bay]


async def _bays(registry: RegistryDep, views: ChargerViewsDep, clock: ClockDep) -> _BayOf:
    def bay_of(connector: LiveConnector, session: Session | None) -> Bay:
        own = None
        if session is not None:
            view = views.connector(connector)
            own = OwnSession.model_validate(dict(view) | dict(view.session or ()))
        premises, alone = registry.site.premises, registry.charger(connector.charger_id).settings.connectors == 1
        name = connector.charger_id if alone else connector.name
        return Bay(site=premises.name, connector=name, timezone=premises.timezone, now=clock.now(), session=own)

    return bay_of


_BayOfDep = Annotated[_BayOf, Depends(_bays)]


@router.get("")
async def get_bay(code: str, passes: PassesDep, bay_of: _BayOfDep, held: _Passes = "") -> Bay:
    """The connector, and its session if a pass is for it."""
    connector = passes.connector(code)
    return bay_of(connector, passes.opened(connector, held.split(",")))


@router.post("/pass")
async def claim_pass(code: str, body: Card, passes: PassesDep, exchange: Current) -> DriverPass:
    """Trades the card's number for a pass to the sessions that this card starts."""
    return DriverPass(driver_pass=passes.claim(passes.connector(code), body.card, exchange.peer))


@router.patch("/session")
async def change_own_session(
    code: str,
    body: Wish,
    passes: PassesDep,
    operations: OperationsDep,
    bay_of: _BayOfDep,
    zone: Zone,
    exchange: Current,
    held: _Passes = "",
) -> Bay:
    """How much energy and by when, or charge now."""
    connector = passes.connector(code)
    if (session := passes.opened(connector, held.split(","))) is None:
        raise HTTPException(403, "you have no pass for a session here")
    passes.count_change(session)
    exchange.role, exchange.path = "driver", f"{API}/chargers/{connector.charger_id}/connectors/{connector.id}/session"
    if body.charge_now is not None and session.mode == "paused":
        raise InputError("the operator has paused this session")
    await body.declare(operations, zone, connector.charger_id, connector.id)
    # While the need was stored, the car may have left and another come, or the operator may have paused it.
    is_own = connector.session is session
    if body.charge_now is not None and is_own and session.mode != "paused":
        await operations.steer(connector.charger_id, connector.id, mode="now" if body.charge_now else "smart")
    return bay_of(connector, session if connector.session is session else None)
