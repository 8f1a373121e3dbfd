"""What a driver's own link reaches: that driver's schedule, stays and statements, and no more.

No route here takes a driver as an input. The link alone says who it is.
"""

import hmac
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, ConfigDict

from controller.model.audit import Origin
from controller.model.commands import Receipt
from controller.model.connectors import RemoteCommand
from controller.model.drivers import Account, Language, WeeklySchedule
from controller.model.receipts import ReceiptFilter
from controller.model.time import to_datetime
from controller.statements import formats
from controller.statements.documents import MonthStatements
from controller.web.api.context import ERRORS, NamedCharger, Services, Web, download
from controller.web.api.driver import count_change, without_causes
from controller.web.api.drivers import update
from controller.web.api.statements import ChosenMonth, printable
from controller.web.api.stations import StationAnswer, send_command
from controller.web.links import ChargerAddress
from controller.web.stays import StayChange, StayHasEnded, StayView, change_stay, show_stay

router = APIRouter(tags=["Own link"], responses=ERRORS, dependencies=[Depends(without_causes)])

_link_scheme = HTTPBearer(
    scheme_name="own link", description="What follows # in a driver's own link", auto_error=False
)


@dataclass(frozen=True, slots=True)
class Me:
    name: str
    time: datetime
    timezone: str
    language: Language | None
    bay: str | None
    email: str | None
    wants_mail: bool
    can_be_mailed: bool
    """They have an address, and the site has a mail server."""
    blocked: bool
    schedule: WeeklySchedule
    stays: list[StayView]
    """Each charger at which they have a car. Without one, their bay."""


class Preferences(BaseModel):
    model_config = ConfigDict(extra="forbid")

    language: Language | None = None
    wants_mail: bool | None = None


async def _linked_driver(
    web: Web, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_link_scheme)]
) -> Account:
    driver_id, _, secret = (bearer.credentials if bearer else "").partition(".")
    account = web.records.drivers.directory.get(driver_id)
    expected = account and account.link_secret
    if not (account and expected and hmac.compare_digest(secret.encode(), expected.encode())):
        raise HTTPException(401, "link: is wrong or revoked", {"www-authenticate": "Bearer"})
    return account


Linked = Annotated[Account, Depends(_linked_driver)]


async def _changing(web: Web, request: Request, account: Linked) -> Origin:
    count_change(web, account.id)
    return web.origin(request, "driver")


Changing = Annotated[Origin, Depends(_changing)]


async def _own_month(web: Web, account: Linked, month: ChosenMonth) -> MonthStatements:
    """A driver's look never closes a month, which the operator may still be preparing."""

    def read() -> MonthStatements:
        now_s = web.hub.clock.now().utc_s
        return web.records.months.preview(month, web.hub.config, now_s, account.id)

    return await web.worker.run_long(read)


OwnMonth = Annotated[MonthStatements, Depends(_own_month)]


@router.get("/api/me")
async def me(web: Web, account: Linked) -> Me:
    """The driver, their schedule and their present stays."""
    config = web.hub.config
    places = _own_cars(web, account) or [
        address for address in _own_bay(web, account) if _car_at(web, address) is None
    ]
    return Me(
        name=account.name,
        time=to_datetime(web.hub.clock.now().utc_s),
        timezone=str(config.timezone),
        language=account.language,
        bay=account.bay,
        email=account.email,
        wants_mail=account.wants_mail,
        can_be_mailed=bool(account.email and config.notify.driver_mail_url),
        blocked=account.blocked,
        schedule=account.schedule,
        stays=[_own_view(show_stay(web.status_cache, each), account) for each in places],
    )


@router.patch("/api/me")
async def change_me(web: Web, account: Linked, origin: Changing, body: Preferences) -> Me:
    """Choose a language, and whether to be mailed."""
    fields = body.model_dump(exclude_none=True)
    return await me(web, await update(web, origin, account.id, lambda _: fields))


@router.put("/api/me/schedule")
async def set_schedule(web: Web, account: Linked, origin: Changing, body: WeeklySchedule) -> Me:
    """Replace the schedule. It also applies to a present stay, where nothing else was stated."""
    return await me(web, await update(web, origin, account.id, lambda _: {"schedule": body}))


@router.patch("/api/me/stays/{transformer}/{charger}")
async def change_my_stay(
    web: Web, account: Linked, origin: Changing, address: NamedCharger, wishes: StayChange
) -> StayView:
    """Change one of the driver's present stays, and leave the schedule as it is."""
    if _car_at(web, address) != (account.id, wishes.session):
        raise StayHasEnded
    return _own_view(await change_stay(web.status_cache, address, wishes, origin), account)


@router.post("/api/me/start")
async def start_my_charge(web: Web, account: Linked, origin: Changing) -> StationAnswer:
    """Start the car that waits in the driver's bay, where the site lets a link do that."""
    views = (_own_view(show_stay(web.status_cache, at), account) for at in _own_bay(web, account))
    if (view := next((each for each in views if each.driver_may_start), None)) is None:
        raise HTTPException(403, "link: may not start a charge here; show your tag at the charger")
    address = ChargerAddress(view.transformer, view.charger)
    return await send_command(web, origin, address, RemoteCommand("start"))


@router.get("/api/me/receipts")
async def my_receipts(
    web: Web, account: Linked, limit: Annotated[int, Query(ge=1, le=500)] = 50
) -> list[Receipt]:
    """The driver's past stays, newest first."""
    wanted = ReceiptFilter(driver_id=account.id)
    found = await web.worker.run(lambda: web.records.find_receipts(wanted, limit))
    return [replace(receipt, driver=None) for _, receipt in found]


@router.get("/api/me/months")
async def my_months(web: Web, account: Linked) -> list[str]:
    """The months for which the driver can have a statement, newest first."""
    config, now_s = web.hub.config, web.hub.clock.now().utc_s
    return await web.worker.run(lambda: web.records.months.months(config, now_s, account.id))


@router.get("/api/me/statement")
async def my_statement(found: OwnMonth) -> MonthStatements:
    """The driver's statement of one month."""
    return found


@router.get("/api/me/statement.csv", response_class=Response)
async def my_statement_csv(found: OwnMonth) -> Response:
    """The same for a spreadsheet."""
    return download(formats.as_csv(found), f"statement-{found.month}.csv")


@router.get("/api/me/statement.html", response_class=HTMLResponse)
async def my_statement_page(
    web: Web, account: Linked, found: OwnMonth, language: Language | None = None
) -> Response:
    """The same to print."""
    return await printable(web, found, language or account.language)


def _own_cars(web: Services, account: Account) -> list[ChargerAddress]:
    return [
        ChargerAddress(name, car.id)
        for name, cache in web.status_cache.transformers.items()
        for car in cache.cars
        if car.driver_id == account.id
    ]


def _own_bay(web: Services, account: Account) -> list[ChargerAddress]:
    return [
        ChargerAddress(site.id, charger)
        for site in web.hub.config.transformer
        if (charger := web.bay_on(site.id, account))
    ]


def _car_at(web: Services, address: ChargerAddress) -> tuple[str | None, str] | None:
    """Its driver and its session."""
    car = web.transformer(address.transformer).car(address.charger)
    return None if car is None else (car.driver_id, car.session)


def _own_view(view: StayView, account: Account) -> StayView:
    """Another car may have come since the caller looked."""
    if view.car is not None and view.car.driver_id != account.id:
        view = replace(view, car=None, plan=None, awaits_start=False, driver_may_start=False)
    return replace(
        view.without_tag(), driver_may_start=view.driver_may_start and not account.blocked
    )
