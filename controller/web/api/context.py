"""What the routes share."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.security import HTTPBearer

from controller.edge import Hub
from controller.model.fields import TopicLevel
from controller.mqtt.throttle import Throttle
from controller.web.board import Board, Panel
from controller.web.ledger import Ledger
from controller.web.links import ChargerAddress, Links
from controller.web.metrics import Metrics
from controller.web.pacing import Worker
from controller.web.password import Password
from controller.web.snapshots import Snapshots


@dataclass(frozen=True)
class Services:
    hub: Hub
    board: Board
    metrics: Metrics
    password: Password
    links: Links
    ledger: Ledger
    worker: Worker
    snapshots: Snapshots
    driver_changes: Throttle

    def panel(self, transformer: str) -> Panel:
        if transformer not in self.board.panels:
            raise HTTPException(404, "transformer: is not in the configuration")
        return self.board.panels[transformer]


@dataclass(frozen=True, slots=True)
class Error:
    detail: str
    """Starts with the field at fault, where there is one."""


ERRORS: dict[int | str, dict[str, Any]] = {"default": {"model": Error, "description": "Refused"}}


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


Web = Annotated[Services, Depends(_services)]


async def _named_charger(web: Web, transformer: str, charger: TopicLevel) -> ChargerAddress:
    web.panel(transformer)
    return ChargerAddress(transformer, charger)


NamedCharger = Annotated[ChargerAddress, Depends(_named_charger)]

_password_scheme = HTTPBearer(
    scheme_name="password", description="The operator's password, if one is set", auto_error=False
)


async def _require_operator(web: Web, request: Request) -> None:
    if not web.password.admits(request):
        raise HTTPException(401, "password: is missing or wrong", {"www-authenticate": "Bearer"})


def operator_router(tag: str) -> APIRouter:
    checks = [Depends(_password_scheme), Depends(_require_operator)]
    return APIRouter(tags=[tag], dependencies=checks, responses=ERRORS)
