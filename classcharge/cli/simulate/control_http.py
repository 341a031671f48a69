"""Steers a running simulation over HTTP, with the steps of a script as JSON."""

import asyncio
import ipaddress
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import asdict
from itertools import islice
from typing import Any, cast

import orjson
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from classcharge.cli.options import checked_address
from classcharge.cli.output import tell
from classcharge.cli.simulate.frame_file import frame_json
from classcharge.config.section import host_and_port
from classcharge.csms.http_server import Readiness, bind, serve_http
from classcharge.errors import InputError
from classcharge.simulator.kit.control import FleetControl
from classcharge.simulator.kit.script import MAX_STEPS, Script, StepResult, read_step
from classcharge.simulator.live.charger.frames import FrameSender

_MAX_BODY_BYTES = 2**20
_PAGE = 1000


def check_control_address(address: str) -> None:
    """The interface has no password, and so is never offered to another host."""
    host, _ = host_and_port(checked_address("--control", address))
    if not _is_loopback(host):
        raise InputError(f"--control {address}: it listens on loopback only, such as 127.0.0.1:9100")


def step_json(result: StepResult) -> dict[str, Any]:
    fields = {key: getattr(result, key) for key in ("name", "outcome", "detail", "seconds")}
    return fields | {"frame": result.frame and frame_json(result.frame)}


@asynccontextmanager
async def serve_control(address: str, fleet: FleetControl, stop: asyncio.Event) -> AsyncIterator[None]:
    routes = _Routes(fleet, stop)
    paths = {"/steps": routes.steps, "/stop": routes.stop}
    views = {"/connectors": routes.connectors, "/frames": routes.frames, "/report": routes.report}
    app = Starlette(
        routes=[
            *(Route(path, _guarded(handler), methods=["POST"]) for path, handler in paths.items()),
            *(Route(path, _guarded(handler)) for path, handler in views.items()),
        ],
        exception_handlers={HTTPException: _refusal},
    )
    with bind(address) as listener:
        async with serve_http(listener, app, lambda: Readiness(None if fleet.booted else "chargers are booting", True)):
            tell(f"Steer it at http://{address.rpartition(':')[0]}:{listener.getsockname()[1]}/")
            yield


class _Routes:
    def __init__(self, fleet: FleetControl, stop: asyncio.Event) -> None:
        self._fleet, self._stop = fleet, stop

    async def steps(self, request: Request) -> JSONResponse:
        """One step or a list. None is played if one is wrongly written."""
        body = await _json_body(request)
        tables = body if isinstance(body, list) else [body]
        if not 0 < len(tables) <= MAX_STEPS:
            raise InputError(f"give 1 to {MAX_STEPS:,} steps")
        site = self._fleet.world.site
        script = Script([read_step(table, site, f"step {number}") for number, table in enumerate(tables, 1)])
        if self._stop.is_set():
            raise HTTPException(409, "the run is ending")
        await script.play(self._fleet)
        answer = {"passed": not script.failed, "steps": list(map(step_json, script.results))}
        return JSONResponse(answer, 409 if script.failed else 200)

    async def stop(self, _: Request) -> JSONResponse:
        self._stop.set()
        return JSONResponse({"stopping": True})

    async def connectors(self, request: Request) -> JSONResponse:
        world, wanted = self._fleet.world, request.query_params.get("charger")
        places = [(each.station.id, each.id) for each in (world.charger(wanted) if wanted else world).connectors]
        states = [asdict(await self._fleet.connector(*place)) for place in places]
        items = [{"charger_id": a, "connector_id": b} | state for (a, b), state in zip(places, states, strict=True)]
        return JSONResponse({"now": world.clock.now(), "items": items})

    async def frames(self, request: Request) -> JSONResponse:
        query, history = request.query_params, self._fleet.history
        since, sender = query.get("since", "0"), query.get("sender")
        if not (since.isascii() and since.isdigit() and len(since) < 16) or sender not in (None, "charger", "csms"):
            raise InputError("since is the `next` of an earlier answer, and sender is charger or csms")
        charger_id = self._fleet.world.charger(query["charger"]).id if "charger" in query else None
        matches = history.find(charger_id, query.get("action"), cast(FrameSender | None, sender), int(since))
        found = list(islice(matches, _PAGE))
        following = found[-1][0] + 1 if len(found) == _PAGE else history.total
        return JSONResponse({"items": [frame_json(frame) for _, frame in found], "next": following})

    async def report(self, _: Request) -> JSONResponse:
        return JSONResponse(await self._fleet.report())


def _guarded(handler: Callable[[Request], Awaitable[JSONResponse]]) -> Callable[[Request], Awaitable[JSONResponse]]:
    async def guarded(request: Request) -> JSONResponse:
        """A web page in a browser on this host could otherwise steer it."""
        host = request.headers.get("host", "")
        if "origin" in request.headers or not (_is_loopback(host) or _is_loopback(host.rpartition(":")[0])):
            raise HTTPException(403, "requests of web pages, and for other hosts than loopback, are refused")
        try:
            return await handler(request)
        except InputError as error:
            raise HTTPException(400, str(error)) from None

    return guarded


async def _json_body(request: Request) -> Any:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MAX_BODY_BYTES:
            raise HTTPException(413, f"a request has at most {_MAX_BODY_BYTES:,} bytes")
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise InputError(f"the body is not JSON: {error}") from None


def _refusal(_: Request, error: Exception) -> JSONResponse:
    assert isinstance(error, HTTPException)
    return JSONResponse({"detail": error.detail}, error.status_code)


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
