"""Signed readings, as the XML of the transparency software."""

from collections.abc import AsyncIterable, Iterable
from typing import Annotated, Any

from fastapi import APIRouter, Path
from fastapi.responses import StreamingResponse

from classcharge.csms.contract.session import Session
from classcharge.csms.signed_readings.transparency import transparency_xml
from classcharge.csms.store import Store
from classcharge.csms.web import export
from classcharge.csms.web.api.sessions import Filters
from classcharge.csms.web.context import StoreDep
from classcharge.errors import NotFoundError

router = APIRouter(tags=["sessions"])

_XML = "application/xml"
XML_ROUTE: dict[str, Any] = {"response_class": StreamingResponse, "responses": {200: {"content": {_XML: {}}}}}


@router.get("/signed-readings.xml", **XML_ROUTE)
async def export_signed_readings(store: StoreDep, query: Filters) -> StreamingResponse:
    """Those of all sessions that match, newest first."""
    return await xml_download(store, "signed-readings.xml", store.all_sessions(query))


@router.get("/sessions/{session_id}/signed-readings.xml", **XML_ROUTE)
async def export_signed_readings_of_session(
    session_id: Annotated[int, Path(ge=1, lt=2**63)], store: StoreDep
) -> StreamingResponse:
    """The session's id is its `transactionId` there, on both OCPP versions."""
    if (session := await store.session(session_id)) is None:
        raise NotFoundError(f"there is no session {session_id}")
    return await xml_download(store, f"signed-readings-{session_id}.xml", [session])


async def xml_download(
    store: Store, name: str, sessions: Iterable[Session] | AsyncIterable[Session]
) -> StreamingResponse:
    response = await export.download(store, name, transparency_xml(store, sessions))
    response.headers["Content-Type"] = _XML
    return response
