"""Steering one connector and its session. None of it can break a circuit's limit."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from classcharge.controller.allocation.connected_ev import Mode
from classcharge.csms.contract.guarantee import GuaranteedKwh
from classcharge.csms.operations import MAX_NEED_KWH
from classcharge.csms.views.chargers import ConnectorView
from classcharge.csms.views.shapes import Body, GivenTime, instant_of
from classcharge.csms.web.api.operations import Outcome
from classcharge.csms.web.context import ChargerViewsDep, ClockDep, OperationsDep, RegistryDep, Zone

router = APIRouter(prefix="/chargers/{charger_id}/connectors/{connector_id}", tags=["connectors"])


class Need(Body):
    """What is left out stays as it is."""

    energy_kwh: Annotated[float, Field(ge=0, le=MAX_NEED_KWH)] | None = None
    """How much more the car needs, from now on."""
    guaranteed_kwh: GuaranteedKwh | None = None
    """How much of that, or of the need that is left, is a promise. All of an `energy_kwh` that comes without it."""
    leaves_at: GivenTime | None = None
    """Without an offset, by the site's clock."""

    async def declare(self, operations: OperationsDep, zone: Zone, charger_id: str, connector_id: int) -> None:
        energies = {"energy_kwh": self.energy_kwh, "guaranteed_kwh": self.guaranteed_kwh}
        if any(given is not None for given in (*energies.values(), self.leaves_at)):
            operations.expect_control()
            await operations.declare(charger_id, connector_id, **energies, leaves_at=instant_of(self.leaves_at, zone))


class SessionChange(Need):
    mode: Mode | None = None
    """`now` charges at once and ahead of the others; `smart` follows the plan."""
    priority: Annotated[int, Field(ge=-100, le=100)] | None = None
    """Higher is served first."""
    session_id: int | None = None
    """The session that is meant. If another is running by now, or none, the answer is 409."""


class Step(Body):
    at: GivenTime | None = None
    """Null is now."""
    limit_a: Annotated[float, Field(ge=0, le=1000)] | None
    """From then on, on each phase. Null is no ceiling."""


class ManualProfile(Body):
    steps: Annotated[list[Step], Field(min_length=1, max_length=200)]


class Clearing(Body):
    release: bool = False
    """Leave it without any limit, and keep its full current free, until `retake` or a restart."""


@router.patch("/session")
async def change_session(
    charger_id: str,
    connector_id: int,
    body: SessionChange,
    operations: OperationsDep,
    registry: RegistryDep,
    views: ChargerViewsDep,
    zone: Zone,
) -> ConnectorView:
    """Charge now, pause, priority, and the car's need and departure."""
    operations.expect_session(charger_id, connector_id, body.session_id)
    meant = registry.connector(charger_id, connector_id).session
    await body.declare(operations, zone, charger_id, connector_id)
    # While the need was stored, the car may have left and another come.
    operations.expect_session(charger_id, connector_id, meant.id if meant else None)
    await operations.steer(charger_id, connector_id, mode=body.mode, priority=body.priority)
    return views.connector(registry.connector(charger_id, connector_id))


@router.put("/limit", status_code=204)
async def set_connector_limit(
    charger_id: str, connector_id: int, body: ManualProfile, operations: OperationsDep, clock: ClockDep, zone: Zone
) -> None:
    """A manual profile. It is a ceiling: the connector gets no more than this, and no more than is safe."""
    steps = [(instant_of(step.at, zone) or clock.now(), step.limit_a) for step in body.steps]
    await operations.limit_connector(charger_id, connector_id, steps)


@router.delete("/limit", status_code=204)
async def lift_connector_limit(charger_id: str, connector_id: int, operations: OperationsDep) -> None:
    """Removes the manual profile."""
    await operations.limit_connector(charger_id, connector_id, [])


@router.post("/clear-profiles")
async def clear_profiles(
    charger_id: str, connector_id: int, operations: OperationsDep, body: Clearing | None = None
) -> Outcome:
    """Makes room for the connector's full current, clears its profiles, and writes the site's own again."""
    release = body is not None and body.release
    return Outcome.of(await operations.clear_profiles(charger_id, connector_id, release=release))


@router.post("/retake", status_code=204)
async def retake_connector(charger_id: str, connector_id: int, operations: OperationsDep) -> None:
    """Takes a released connector under control again."""
    operations.retake(charger_id, connector_id)
