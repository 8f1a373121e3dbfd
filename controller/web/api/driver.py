"""What a driver's link reaches: the current stay at its charger, and nothing else."""

import time
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from controller.model.connectors import RemoteCommand
from controller.model.errors import ServiceError
from controller.web.api.context import ERRORS, Services, Web
from controller.web.api.stations import StationAnswer, send_command
from controller.web.links import ChargerAddress
from controller.web.stays import StayChange, StayView, change_stay, show_stay

router = APIRouter(tags=["Driver"], responses=ERRORS)

_link_scheme = HTTPBearer(
    scheme_name="link", description="What follows # in a driver's link", auto_error=False
)


async def _linked_charger(
    web: Web, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_link_scheme)]
) -> ChargerAddress:
    try:
        address = await web.links.charger_address(bearer.credentials) if bearer else None
    except ServiceError:
        # The store's error may include its address, which drivers must not see.
        raise ServiceError("links cannot be checked just now") from None
    if address is None or address.transformer not in web.status_cache.transformers:
        raise HTTPException(401, "link: is wrong or revoked", {"www-authenticate": "Bearer"})
    return address


LinkedCharger = Annotated[ChargerAddress, Depends(_linked_charger)]


@router.get("/api/driver/stay")
async def own_stay(web: Web, address: LinkedCharger) -> StayView:
    """The car at the link's charger, with its plan."""
    return show_stay(web.status_cache, address)


@router.patch("/api/driver/stay")
async def change_own_stay(web: Web, address: LinkedCharger, wishes: StayChange) -> StayView:
    """Change the stay. The answer waits up to four seconds for the new plan."""
    _count_change(web, address)
    return await change_stay(web.status_cache, address, wishes)


@router.post("/api/driver/start")
async def start_own_charge(web: Web, address: LinkedCharger) -> StationAnswer:
    """Start the car that waits at an OCPP station, where the site lets a link do that."""
    if not show_stay(web.status_cache, address).driver_may_start:
        raise HTTPException(403, "link: may not start a charge here; show your tag at the charger")
    _count_change(web, address)
    try:
        return await send_command(web, address, RemoteCommand("start"))
    except ServiceError:
        # The cause may name the site's settings, which drivers must not see.
        raise ServiceError("the charger cannot be reached just now") from None


def _count_change(web: Services, address: ChargerAddress) -> None:
    """Each change costs a solve, and the other drivers need the planner too."""
    if not web.driver_changes.allows(address.path, time.monotonic()):
        raise HTTPException(429, "rate: too many changes; wait a few seconds")
