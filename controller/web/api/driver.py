"""What the code on a charger reaches: the current stay at its charger, and nothing else."""

import time
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from controller.model.connectors import RemoteCommand
from controller.model.errors import Refused, ServiceError
from controller.web.api.context import ERRORS, Services, Web
from controller.web.api.stations import StationAnswer, send_command
from controller.web.links import ChargerAddress
from controller.web.stays import StayChange, StayView, change_stay, show_stay


async def without_causes() -> AsyncIterator[None]:
    """The error of a store or a station may name addresses, which drivers must not see."""
    try:
        yield
    except ServiceError:
        raise ServiceError("that does not work just now; try again later") from None


router = APIRouter(tags=["Driver"], responses=ERRORS, dependencies=[Depends(without_causes)])

_link_scheme = HTTPBearer(
    scheme_name="link", description="What follows # in a driver's link", auto_error=False
)


async def _linked_charger(
    web: Web, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_link_scheme)]
) -> ChargerAddress:
    address = await web.links.charger_address(bearer.credentials) if bearer else None
    if address is None or address.transformer not in web.status_cache.transformers:
        raise HTTPException(401, "link: is wrong or revoked", {"www-authenticate": "Bearer"})
    return address


LinkedCharger = Annotated[ChargerAddress, Depends(_linked_charger)]


@router.get("/api/driver/stay")
async def own_stay(web: Web, address: LinkedCharger) -> StayView:
    """The car at the link's charger, with its plan, unless its driver has their own link."""
    return _for_anyone(web, show_stay(web.status_cache, address))


@router.patch("/api/driver/stay")
async def change_own_stay(
    web: Web, request: Request, address: LinkedCharger, wishes: StayChange
) -> StayView:
    """Change the stay. The answer waits up to four seconds for the new plan."""
    count_change(web, address.path)
    try:
        view = await change_stay(web.status_cache, address, wishes, web.origin(request, "bay-code"))
    except Refused as refusal:
        # The controller decides this, since the status here may be seconds old.
        if str(refusal).startswith("link:"):
            raise HTTPException(403, str(refusal)) from None
        raise
    return _for_anyone(web, view)


@router.post("/api/driver/start")
async def start_own_charge(web: Web, request: Request, address: LinkedCharger) -> StationAnswer:
    """Start the car that waits at an OCPP station, where the site lets a link do that."""
    if not _for_anyone(web, show_stay(web.status_cache, address)).driver_may_start:
        raise HTTPException(403, "link: may not start a charge here; show your tag at the charger")
    count_change(web, address.path)
    return await send_command(web, web.origin(request, "bay-code"), address, RemoteCommand("start"))


def count_change(web: Services, link: str) -> None:
    """Each change costs a solve, and the other drivers need the planner too."""
    if not web.driver_changes.allows(link, time.monotonic()):
        raise HTTPException(429, "rate: too many changes; wait a few seconds")


def _for_anyone(web: Services, view: StayView) -> StayView:
    driver_id = view.car and view.car.driver_id
    account = web.records.drivers.directory.all.get(driver_id) if driver_id else None
    # A driver whom this daemon does not know yet may have a link too.
    if driver_id and (account is None or account.link_secret):
        return replace(view, car=None, plan=None, private=True, driver_may_start=False)
    return view.without_tag()
