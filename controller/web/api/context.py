"""What the routes share."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.security import HTTPBearer

from controller.adapter import Hub
from controller.model.fields import TopicLevel
from controller.mqtt.transport.throttle import Throttle
from controller.web.links import ChargerAddress, Links
from controller.web.metrics import Metrics
from controller.web.pacing import Worker
from controller.web.password import Password
from controller.web.snapshots import Snapshots
from controller.web.statements import Statements
from controller.web.status_cache import StatusCache, TransformerCache


@dataclass(frozen=True)
class Services:
    hub: Hub
    status_cache: StatusCache
    metrics: Metrics
    password: Password
    links: Links
    statements: Statements
    worker: Worker
    snapshots: Snapshots
    driver_changes: Throttle

    def transformer(self, name: str) -> TransformerCache:
        """Answers 404 for one that is not configured."""
        if name not in self.status_cache.transformers:
            raise HTTPException(404, "transformer: is not in the configuration")
        return self.status_cache.transformers[name]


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
    web.transformer(transformer)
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
