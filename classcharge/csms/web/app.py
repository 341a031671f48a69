"""Puts the routes together, and turns the project's errors into answers."""

import asyncio
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from starlette.staticfiles import StaticFiles

from classcharge.config.problems import complaint
from classcharge.csms.views.shapes import Problem
from classcharge.csms.web.api import (
    alarms,
    chargers,
    circuits,
    codes,
    connectors,
    driver,
    driver_account,
    drivers,
    grid_operator,
    login,
    months,
    observation,
    operations,
    people,
    prices,
    privacy,
    sessions,
    setup,
    signed_readings,
    site,
    statements,
    tokens,
    upstream,
    wiring_check,
)
from classcharge.csms.web.auth.routing import rule_of
from classcharge.csms.web.context import MetricsDep
from classcharge.csms.web.middleware import API
from classcharge.errors import InputError, NotFoundError, OutdatedError, UnavailableError

_STATIC = Path(__file__).with_name("static")
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "The request is wrong, or not allowed."},
    503: {"model": Problem, "description": "The store, or the node in control of the site, cannot be reached."},
}
_ROUTES = (
    *(site, alarms, circuits, setup, wiring_check, grid_operator, upstream, observation),
    *(chargers, connectors, operations, sessions, signed_readings, tokens, drivers, codes, login, people),
    *(prices, months, statements, privacy),
    *(driver_account, driver),  # The latter takes any word for a code.
)
_pages = APIRouter(include_in_schema=False)


def make_app(**services: object) -> FastAPI:
    """`services` are those that `context` names."""
    app = FastAPI(
        title="classcharge",
        version=version("classcharge"),
        openapi_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys((InputError, UnavailableError, RequestValidationError), _problem),
    )
    app.state.services = services
    for module in _ROUTES:
        app.include_router(module.router, prefix=API, responses=_PROBLEMS)
    app.include_router(_pages)
    app.mount("/static", StaticFiles(directory=_STATIC, check_dir=False))
    app.url_path_for("openapi")  # FastAPI prepares routes on first use, which would keep chargers waiting then
    return app


@_pages.get("/")
async def console() -> FileResponse:
    return FileResponse(_STATIC / "console.html")


@_pages.get("/drive")
async def driver_page() -> FileResponse:
    return FileResponse(_STATIC / "drive.html")


@_pages.get("/metrics")
async def metrics(site_metrics: MetricsDep) -> Response:
    return Response(site_metrics.text(), media_type="text/plain; version=0.0.4")


@_pages.get(f"{API}/openapi.json")
async def openapi(request: Request) -> JSONResponse:
    """The middleware asks for credentials, so FastAPI cannot know who needs them."""
    document = await asyncio.to_thread(request.app.openapi)
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for methods in document["paths"].values():
        for operation in methods.values():
            operation["security"] = [] if rule_of(operation["operationId"]).permission is None else [{"token": []}]
    return JSONResponse(document)


async def _problem(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        key = ".".join(str(part)[:64] for part in first["loc"][1:] or first["loc"])
        return JSONResponse({"detail": f"{key}: {complaint(first)}"}, 400)
    if isinstance(error, UnavailableError):
        return JSONResponse({"detail": str(error)}, 503, {"Retry-After": "2"})
    status = 404 if isinstance(error, NotFoundError) else 409 if isinstance(error, OutdatedError) else 400
    return JSONResponse({"detail": str(error)}, status)
