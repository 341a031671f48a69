"""What the driver's page uses. It needs no token, and without a pass it tells only which connector a code names."""

from typing import Annotated, Literal

from fastapi import APIRouter, Header
from pydantic import Field
from starlette.exceptions import HTTPException

from classcharge.csms.chargers.state import LiveConnector
from classcharge.csms.contract.session import Session
from classcharge.csms.live.site import LiveSite
from classcharge.csms.views.chargers import Activity, connector_view
from classcharge.csms.views.shapes import Body, Instant, Shape
from classcharge.csms.web.api.connectors import Need
from classcharge.csms.web.context import Current, Parts, Zone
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


@router.get("")
async def get_bay(code: str, parts: Parts, passes: _Passes = "") -> Bay:
    """The connector, and its session if a pass is for it."""
    connector = parts.passes.connector(code)
    return _bay(parts.live, connector, parts.passes.opened(connector, passes.split(",")))


@router.post("/pass")
async def claim_pass(code: str, body: Card, parts: Parts, exchange: Current) -> DriverPass:
    """Trades the card's number for a pass to the sessions that this card starts."""
    return DriverPass(driver_pass=parts.passes.claim(parts.passes.connector(code), body.card, exchange.peer))


@router.patch("/session")
async def change_own_session(
    code: str, body: Wish, parts: Parts, zone: Zone, exchange: Current, passes: _Passes = ""
) -> Bay:
    """How much energy and by when, or charge now."""
    live, connector = parts.live, parts.passes.connector(code)
    if (session := parts.passes.opened(connector, passes.split(","))) is None:
        raise HTTPException(403, "you have no pass for a session here")
    parts.passes.count_change(session)
    exchange.role, exchange.path = "driver", f"{API}/chargers/{connector.charger_id}/connectors/{connector.id}/session"
    if body.charge_now is not None and session.mode == "paused":
        raise InputError("the operator has paused this session")
    await body.declare(live, zone, connector.charger_id, connector.id)
    # While the need was stored, the car may have left and another come, or the operator may have paused it.
    is_own = connector.session is session
    if body.charge_now is not None and is_own and session.mode != "paused":
        await live.operations.steer(connector.charger_id, connector.id, mode="now" if body.charge_now else "smart")
    return _bay(live, connector, session if connector.session is session else None)


def _bay(live: LiveSite, connector: LiveConnector, session: Session | None) -> Bay:
    own = None
    if session is not None:
        view = connector_view(live, connector)
        own = OwnSession.model_validate(dict(view) | dict(view.session or ()))
    premises, alone = live.site.premises, live.registry.charger(connector.charger_id).settings.connectors == 1
    name = connector.charger_id if alone else connector.name
    return Bay(site=premises.name, connector=name, timezone=premises.timezone, now=live.clock.now(), session=own)
