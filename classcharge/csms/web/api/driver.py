"""What the driver's page uses. It needs no token, and without a pass it tells only which connector a code names."""

import math
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from pydantic import ConfigDict, Field
from starlette.exceptions import HTTPException

from classcharge.controller.allocation.connected_ev import Mode
from classcharge.csms.chargers.state import LiveConnector
from classcharge.csms.contract.session import Session
from classcharge.csms.operations import MAX_STAY_S
from classcharge.csms.views.chargers import Activity
from classcharge.csms.views.shapes import Body, Instant, Problem, Shape, instant_of
from classcharge.csms.views.waiting import WaitingSaving, waiting_saving
from classcharge.csms.web.api.connectors import Need
from classcharge.csms.web.auth.driver_passes import PassState
from classcharge.csms.web.context import (
    ChargerViewsDep,
    ClockDep,
    Current,
    DriversDep,
    LedgerDep,
    OperationsDep,
    PassesDep,
    PlannerDep,
    RegistryDep,
    Zone,
)
from classcharge.csms.web.middleware import API
from classcharge.errors import UnavailableError

RefusalCode = Literal["wrong_card", "no_pass", "paused", "departure_past", "departure_far", "too_many_tries"]


class DriverProblem(Problem):
    model_config = ConfigDict(json_schema_serialization_defaults_required=False)

    code: RefusalCode | None = None
    """For the refusals that a driver meets in ordinary use. It stays the same, while `detail` may change."""


class _RefusalError(HTTPException):
    def __init__(self, status: int, code: RefusalCode, detail: str) -> None:
        super().__init__(status, detail)
        self.code = code


class _DriverRoute(APIRoute):
    """Gives a refusal its code, by which the page says it in the driver's language."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            try:
                return await handle(request)
            except _RefusalError as refusal:
                return JSONResponse({"detail": refusal.detail, "code": refusal.code}, refusal.status_code)
            except HTTPException as refusal:
                if refusal.status_code != 429 or refusal.headers is None:
                    raise
                detail = f"too many tries; wait {math.ceil(int(refusal.headers['Retry-After']) / 60)} min"
                return JSONResponse({"detail": detail, "code": "too_many_tries"}, 429, refusal.headers)

        return answer


router = APIRouter(prefix="/driver", tags=["driver"], route_class=_DriverRoute)

HeldPasses = Annotated[str, Header(alias="X-Driver-Pass", max_length=500, description="Passes, separated by commas.")]


class OwnSession(Shape):
    activity: Activity
    mode: Literal["smart", "now", "paused"]
    reason: str
    """The `code` of the connector's reason."""
    started_at: Instant
    power_kw: float
    energy_kwh: float
    need_kwh: float | None
    """Counted from the start of the session."""
    guaranteed_kwh: float | None
    """The part of `need_kwh` that is a promise. Null for all of it."""
    leaves_at: Instant | None
    expected_finish: Instant | None
    """Null while it is not known, as before the car has shown its power, and while paused."""
    shortfall_kwh: float | None
    """Of the guaranteed part."""
    waiting_saves: WaitingSaving | None
    """Null unless the plan makes the car wait, and expects to finish before it leaves."""


class EndedSession(Shape):
    started_at: Instant
    ended_at: Instant
    energy_kwh: float | None
    """Null if the charger sent no meter reading."""
    provisional: bool
    """The charger's own stop has not arrived, so the energy may still change."""


class Bay(Shape):
    site: str
    connector: str
    timezone: str
    now: Instant
    observe_only: bool
    """The site controls nothing. It then takes no wishes, and gives no finish time."""
    session: OwnSession | None
    """Null both when there is none and when it is someone else's."""
    ended: EndedSession | None
    """In place of a running session: the last one that a pass is for, until two hours after its end."""


class Card(Body):
    card: Annotated[str, Field(max_length=255)]
    """The number of the card that started the session."""


class DriverPass(Shape):
    driver_pass: str
    seal: str
    """For `GET /driver/pass`."""


class PassStanding(Shape):
    state: PassState
    """It opens a `card`'s sessions or one `session`; or its card is `blocked`; or it is `revoked`."""


class Wish(Need):
    charge_now: bool | None = None


_BayOf = Callable[[LiveConnector, str], Awaitable[Bay]]


async def _bays(
    registry: RegistryDep,
    views: ChargerViewsDep,
    passes: PassesDep,
    planner: PlannerDep,
    drivers: DriversDep,
    ledger: LedgerDep,
    clock: ClockDep,
) -> _BayOf:
    async def bay_of(connector: LiveConnector, held: str) -> Bay:
        own = ended = None
        if (session := passes.opened(connector, held.split(","))) is not None:
            view, price = views.connector(connector), ledger.prices.of(drivers.holder_of(session), session)
            saves = waiting_saving(
                session, view.expected_finish, planner.snapshot, planner.plan.schedule, price, registry.site
            )
            more = {"reason": view.reason.code, "waiting_saves": saves}
            own = OwnSession.model_validate(dict(view) | dict(view.session or ()) | more)
        else:
            with suppress(UnavailableError):
                ended = _ended(await passes.ended(connector, held.split(","), clock.now()))
        premises, alone = registry.site.premises, registry.charger(connector.charger_id).settings.connectors == 1
        name = connector.charger_id if alone else connector.name
        return Bay(
            site=premises.name,
            connector=name,
            timezone=premises.timezone,
            now=clock.now(),
            observe_only=registry.site.control.observe_only,
            session=own,
            ended=ended,
        )

    return bay_of


def _ended(session: Session | None) -> EndedSession | None:
    if session is None:
        return None
    energy_kwh = None if "no_meter" in session.flags else session.energy_kwh
    return EndedSession.of(session, energy_kwh=energy_kwh, provisional=not session.stopped)


_BayOfDep = Annotated[_BayOf, Depends(_bays)]


_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": DriverProblem, "description": "Refused."} for status in (400, 403, 429)
}


@router.get("/pass")
async def check_pass(
    passes: PassesDep,
    clock: ClockDep,
    sealed: Annotated[str, Header(alias="X-Driver-Pass", max_length=100, description="As in a link: PASS.SEAL.")] = "",
) -> PassStanding:
    """Whether a pass is still good. Without its seal that is `unknown`."""
    return PassStanding(state=passes.state(sealed, clock.now()))


@router.get("/{code}")
async def get_bay(code: str, passes: PassesDep, bay_of: _BayOfDep, held: HeldPasses = "") -> Bay:
    """The connector, and its session if a pass is for it."""
    return await bay_of(passes.connector(code), held)


@router.post("/{code}/pass", responses=_REFUSALS)
async def claim_pass(code: str, body: Card, passes: PassesDep, exchange: Current) -> DriverPass:
    """Trades the card's number for a pass to the sessions that this card starts."""
    if (sealed := passes.claim(passes.connector(code), body.card, exchange.peer)) is None:
        raise _RefusalError(403, "wrong_card", "no session here was started with that card")
    driver_pass, _, seal = sealed.partition(".")
    return DriverPass(driver_pass=driver_pass, seal=seal)


@router.patch("/{code}/session", responses=_REFUSALS)
async def change_own_session(
    code: str,
    body: Wish,
    passes: PassesDep,
    operations: OperationsDep,
    bay_of: _BayOfDep,
    zone: Zone,
    clock: ClockDep,
    exchange: Current,
    held: HeldPasses = "",
) -> Bay:
    """How much energy, how much of it is a must and by when; or charge now."""
    connector = passes.connector(code)
    if (session := passes.opened(connector, held.split(","))) is None:
        raise _RefusalError(403, "no_pass", "you have no pass for a session here")
    operations.expect_control()
    passes.count_change(session)
    exchange.role, exchange.path = "driver", f"{API}/chargers/{connector.charger_id}/connectors/{connector.id}/session"
    if body.charge_now is not None and session.mode == "paused":
        raise _RefusalError(400, "paused", "the operator has paused this session")
    if (leaves_at := instant_of(body.leaves_at, zone)) is not None:
        if leaves_at <= clock.now():
            raise _RefusalError(400, "departure_past", "that time has already passed")
        if leaves_at - clock.now() > MAX_STAY_S:
            raise _RefusalError(400, "departure_far", f"that is more than {MAX_STAY_S // 86_400} days away")
    await body.declare(operations, zone, connector.charger_id, connector.id)
    # While the need was stored, the car may have left and another come, or the operator may have paused it.
    if connector.session is session and session.mode != "paused":
        mode: Mode | None = None if body.charge_now is None else "now" if body.charge_now else "smart"
        await operations.steer(connector.charger_id, connector.id, mode=mode)  # which also asks for a new plan
    return await bay_of(connector, held)
