"""A driver's data is exported or erased."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Path, Response

from classcharge.csms.privacy.audit_entries import NOBODY
from classcharge.csms.views.shapes import Shape
from classcharge.csms.web.context import Current, PrivacyDep

router = APIRouter(tags=["privacy"])

_DriverId = Annotated[str, Path(max_length=40)]


class Erased(Shape):
    """The counts are of what this request has changed."""

    sessions: int
    statement_lines: int
    corrections: int
    log_entries: int
    """Of the audit log and the past alarms."""
    remaining: list[str]
    """A sentence for each place that may still hold the name or a card. Backups and exports always may."""


@router.get("/drivers/{driver_id}/export", response_model=dict[str, object])
async def export_driver(driver_id: _DriverId, privacy: PrivacyDep) -> Response:
    """All that is held on the driver, as a file to hand to them."""
    content = orjson.dumps(await privacy.export(driver_id), option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    headers = {"Content-Disposition": 'attachment; filename="driver.json"'}
    return Response(content, headers=headers, media_type="application/json")


@router.post("/drivers/{driver_id}/erase")
async def erase_driver(driver_id: _DriverId, privacy: PrivacyDep, exchange: Current) -> Erased:
    """It cannot be undone, and leaves all totals as they are. It is refused while a session of theirs is under way."""
    exchange.path, exchange.document = f"/api/v1/drivers/{NOBODY}/erase", None
    return Erased.of(await privacy.erase_driver(driver_id))


@router.post("/tokens/{token_id:path}/erase")
async def erase_token(token_id: Annotated[str, Path(max_length=255)], privacy: PrivacyDep, exchange: Current) -> Erased:
    """The same for a card that has no driver, whether it is listed or not."""
    exchange.path, exchange.document = f"/api/v1/tokens/{NOBODY}/erase", None
    return Erased.of(await privacy.erase_card(token_id))
