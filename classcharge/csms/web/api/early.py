"""Chargers and sessions."""

import hmac
import os
from typing import Any

from fastapi import APIRouter, HTTPException, Request

from classcharge.csms.live.site import LiveSite
from classcharge.csms.store import SessionQuery
from classcharge.csms.web.shapes import Cursor, Limit, iso, page_of

router = APIRouter(prefix="/api/v1")


def _site(request: Request) -> LiveSite:
    live: LiveSite = request.app.state.live
    http, given = live.site.http, request.headers.get("authorization", "").encode()
    tokens = [each.get_secret_value() for each in (http.admin_token, http.reader_token) if each]
    tokens += filter(None, [os.environ.get("CLASSCHARGE_API_TOKEN")])
    if not any(hmac.compare_digest(given, f"Bearer {token}".encode()) for token in tokens):
        raise HTTPException(401, "a token is needed")
    return live


@router.get("/chargers")
async def chargers(request: Request, cursor: Cursor = None, limit: Limit = 500) -> Any:
    live = _site(request)
    found, after = page_of(live.roster.chargers.values(), lambda each: each.id, cursor, limit)
    items = [
        {
            "id": charger.id,
            "connected": charger.connected,
            "connectors": [
                {
                    "id": each.id,
                    "status": each.status or "unknown",
                    "power_kw": each.power_kw,
                    "limit_a": each.control and each.control.limit_a(live.clock.now()),
                    "reason": live.reason(each)._asdict(),
                }
                for each in charger.connectors.values()
            ],
        }
        for charger in found
    ]
    return {"items": items, "next_cursor": after}


@router.get("/sessions")
async def sessions(request: Request, cursor: Cursor = None, limit: Limit = 100) -> Any:
    page = await _site(request).store.sessions(SessionQuery(), cursor=cursor, limit=limit)
    names = ("id", "charger_id", "connector_id", "transaction_id", "token", "energy_kwh", "cost", "solar_kwh", "flags")
    items = [
        {name: getattr(each, name) for name in (*names, "stop_reason")}
        | {"started_at": iso(each.started_at), "ended_at": None if each.ended_at is None else iso(each.ended_at)}
        for each in page.items
    ]
    return {"items": items, "next_cursor": page.next_cursor}
