"""Assembling the routes into one application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any, cast

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.types import ASGIApp

from controller.model.drivers import AlreadyTaken, StillPluggedIn
from controller.model.errors import Refused, ServiceError, key_path
from controller.model.fields import with_standard_bounds
from controller.mqtt.transport.throttle import Throttle
from controller.web import pages
from controller.web.api import (
    driver,
    drivers,
    history,
    links,
    login,
    me,
    monitoring,
    records,
    site,
    statements,
    stations,
)
from controller.web.api.context import Services, origin_of
from controller.web.guard import Guard
from controller.web.links import Links
from controller.web.metrics import Metrics
from controller.web.pacing import Pace, Worker
from controller.web.password import Password
from controller.web.peak_saving import PeakSavings
from controller.web.receipts import Receipts
from controller.web.records import WebHub
from controller.web.snapshots import Snapshots
from controller.web.status_cache import StatusCache
from controller.web.stays import StayHasEnded
from controller.web.stored_values import StoredValues

_DESCRIPTION = """\
The API behind the operator's and the driver's pages. Times are ISO 8601 with an offset, and a \
field's name carries its unit. A refusal is a JSON object whose `detail` says what is wrong."""


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        return cast(dict[str, Any], with_standard_bounds(super().openapi()))


def build_app(hub: WebHub, status_cache: StatusCache, metrics: Metrics, pace: Pace) -> ASGIApp:
    worker = Worker(pace)
    values = StoredValues(hub, worker)
    peak_savings = PeakSavings(status_cache, values, worker)

    def note_wrong_password(request: Request) -> None:
        hub.archive.audit.note(origin_of(request, "unknown", hub.clock).did("wrong-password"))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        task = asyncio.create_task(peak_savings.keep_up())
        yield
        task.cancel()
        worker.close()

    app = _Api(
        title="Ampherd",
        version=version("ampherd"),
        description=_DESCRIPTION,
        # FastAPI's own pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.services = Services(
        hub=hub,
        status_cache=status_cache,
        metrics=metrics,
        password=Password(hub.config.web.password, values, note_wrong_password),
        links=Links(hub, worker, values),
        receipts=Receipts(hub, worker),
        peak_savings=peak_savings,
        worker=worker,
        snapshots=Snapshots(),
        driver_changes=Throttle(per_s=0.2, burst=10),
    )
    for module in (site, stations, records, history, drivers, statements, links):
        app.include_router(module.router)
    for module in (driver, me, login, monitoring, pages):
        app.include_router(module.router)
    app.include_router(monitoring.checks)
    for kind in (RequestValidationError, StayHasEnded, Refused, ServiceError):
        app.add_exception_handler(kind, _refusal)
    return Guard(app, hub.config.web)


async def _refusal(_request: Request, error: Exception) -> JSONResponse:
    match error:
        case RequestValidationError():
            status, detail = 422, _first_problem(error)
        case StayHasEnded():
            status, detail = 409, "session: that stay is not at this charger; it may have ended"
        case AlreadyTaken() | StillPluggedIn():
            status, detail = 409, str(error)
        case Refused():
            status, detail = 422, str(error)
        case _:
            status, detail = 503, str(error)
    return JSONResponse({"detail": detail}, status)


def _first_problem(error: RequestValidationError) -> str:
    """FastAPI's own answer would quote the input, which may be a password."""
    problem = error.errors()[0]
    text = str(problem["msg"]).removeprefix("Value error, ").replace("Input should", "should")
    text = text.replace("a valid tuple", "a list").replace("Tuple should", "should")
    if problem["type"] == "json_invalid":
        return "body: is not valid JSON"
    if path := key_path(problem["loc"][1:]):
        return f"{path.encode(errors='replace').decode()}: {text}"
    return text if problem["type"] == "value_error" else "body: should be a JSON object"
