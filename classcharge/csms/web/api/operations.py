"""Remote operations: one route for each of the OCPP layer's commands, with a body made from its fields."""

import dataclasses
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter
from pydantic import Field, create_model, field_validator

from classcharge.csms.contract.commands import OPERATIONS, Command, ListedToken
from classcharge.csms.ocpp.transport.frame_log import masked
from classcharge.csms.views.shapes import MADE_AT_RUN_TIME, Body, GivenTime, Page, Shape, instant_of
from classcharge.csms.web.auth.routing import rule_of
from classcharge.csms.web.context import Current, OperationsDep, Zone

router = APIRouter(tags=["operations"])

_INSTANTS = frozenset({"expires_at", "retrieve_at", "since", "until"})
_Integer = Annotated[int, Field(ge=0, lt=2**31)]


class Outcome(Shape):
    outcome: Literal["accepted", "refused", "not_sent", "unknown"]
    """`refused` and `not_sent` had no effect. `unknown` may have had: there was no reply."""
    detail: str
    """The charger's own status, or the cause."""
    data: dict[str, Any]

    @field_validator("data")
    @classmethod
    def _masked(cls, data: dict[str, Any]) -> Any:
        return masked(data)


class Operation(Shape):
    name: str
    description: str
    parameters: dict[str, Any]
    """The JSON Schema of its body."""


class _Fields(Body):
    model_config = MADE_AT_RUN_TIME


def _body_for(kind: type[Command | ListedToken]) -> type[Body]:
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(kind):
        annotation: Any = field.type
        if field.name in _INSTANTS:
            annotation = GivenTime if annotation is float else GivenTime | None
        elif annotation in (int, int | None):
            annotation = _Integer if annotation is int else _Integer | None
        elif annotation == tuple[ListedToken, ...]:
            annotation = tuple[_body_for(ListedToken), ...]  # type: ignore[misc]
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        fields[field.name] = annotation, ... if default is dataclasses.MISSING else default
    return create_model(kind.__name__, __base__=_Fields, **fields)


def _arguments(body: Body, zone: ZoneInfo) -> dict[str, Any]:
    arguments: dict[str, Any] = {name: instant_of(value, zone) if name in _INSTANTS else value for name, value in body}
    if "tokens" in arguments:
        arguments["tokens"] = tuple(ListedToken(**_arguments(token, zone)) for token in arguments["tokens"])
    return arguments


def _add_route(name: str, kind: type[Command]) -> None:
    model = _BODIES[name]

    async def send(charger_id: str, operations: OperationsDep, zone: Zone, body: Any) -> Outcome:
        return Outcome.of(await operations.command(charger_id, kind(**_arguments(body, zone))))

    send.__annotations__["body"] = model
    if not any(field.is_required() for field in model.model_fields.values()):
        send.__defaults__ = (model(),)
    path = f"/chargers/{{charger_id}}/operations/{name}"
    router.post(path, name=name.replace("-", "_"), description=kind.__doc__)(send)


@router.get("/operations")
async def list_operations(exchange: Current) -> Page[Operation]:
    """What can be sent to a charger, on either version of OCPP. An operator is not offered what needs more."""
    is_operator = exchange.role == "operator"
    items = [
        Operation(name=name, description=kind.__doc__ or "", parameters=_BODIES[name].model_json_schema())
        for name, kind in OPERATIONS.items()
        if not is_operator or rule_of(name.replace("-", "_")).permission == "operate"
    ]
    return Page(items=items)


@router.post("/chargers/{charger_id}/rotate-password")
async def rotate_password(charger_id: str, operations: OperationsDep) -> Outcome:
    """Gives the charger a new password. The old one works until the charger has come back with the new one."""
    return Outcome.of(await operations.rotate_password(charger_id))


_BODIES = {name: _body_for(kind) for name, kind in OPERATIONS.items()}
for _name, _kind in OPERATIONS.items():
    _add_route(_name, _kind)
