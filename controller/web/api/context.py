"""What the routes share."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPBearer

from controller.model.audit import Actor, Origin
from controller.model.drivers import Account
from controller.model.fields import TopicLevel
from controller.model.time import Clock, to_datetime
from controller.mqtt.transport.throttle import Throttle
from controller.web.links import ChargerAddress, Links
from controller.web.metrics import Metrics
from controller.web.pacing import Worker
from controller.web.password import Password
from controller.web.peak_saving import PeakSavings
from controller.web.receipts import Receipts
from controller.web.records import Records, WebHub
from controller.web.snapshots import Snapshots
from controller.web.status_cache import StatusCache, TransformerCache


@dataclass(frozen=True)
class Services:
    hub: WebHub
    status_cache: StatusCache
    metrics: Metrics
    password: Password
    links: Links
    receipts: Receipts
    peak_savings: PeakSavings
    worker: Worker
    snapshots: Snapshots
    driver_changes: Throttle

    @property
    def records(self) -> Records:
        return self.hub.archive

    def origin(self, request: Request, actor: Actor) -> Origin:
        return origin_of(request, actor, self.hub.clock)

    def driver_name(self, driver_id: str | None) -> str | None:
        account = self.records.drivers.directory.all.get(driver_id) if driver_id else None
        return account.name if account else None

    def bay_on(self, transformer: str, account: Account) -> str | None:
        """The driver's bay, if it is on that transformer as far as anything tells."""
        named, _, charger = (account.bay or "").rpartition("/")
        caches = self.status_cache.transformers
        if named or not charger or len(caches) == 1:
            return charger if charger and named in ("", transformer) else None
        listed = self.hub.config.transformer_named(transformer).charger
        is_here = charger in caches[transformer].recent or any(e.id == charger for e in listed)
        return charger if is_here else None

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


def origin_of(request: Request, actor: Actor, clock: Clock) -> Origin:
    address = request.client.host[:64] if request.client else None
    return Origin(to_datetime(clock.now().utc_s), actor, address)


def download(text: str, name: str) -> Response:
    """CSV gets a byte order mark, which tells Excel that it is UTF-8."""
    is_csv = name.endswith(".csv")
    return Response(
        "\ufeff" * is_csv + text,
        media_type="text/csv" if is_csv else "application/json",
        headers={"content-disposition": f'attachment; filename="{name}"'},
    )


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
    if not await web.password.admits(request):
        raise HTTPException(401, "password: is missing or wrong", {"www-authenticate": "Bearer"})


async def _operator(web: Web, request: Request) -> Origin:
    return web.origin(request, "operator")


Operator = Annotated[Origin, Depends(_operator)]


def operator_router(tag: str) -> APIRouter:
    checks = [Depends(_password_scheme), Depends(_require_operator)]
    return APIRouter(tags=[tag], dependencies=checks, responses=ERRORS)
