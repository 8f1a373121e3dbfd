"""Drivers, as the operator manages them."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import to_json

from controller.model.audit import AuditEntry, RefusedTag
from controller.model.drivers import Account, Directory, DriverDetails, Line, WeeklySchedule
from controller.model.errors import Refused, describe_problems
from controller.model.fields import Moment, Name
from controller.model.time import to_datetime
from controller.web import driver_table
from controller.web.api.context import Operator, Services, Web, download, operator_router
from controller.web.api.links import address_of_pages, qr_code

router = operator_router("Drivers")

EarlierStays = Annotated[
    bool, Query(description="A new tag brings its stays that are no driver's and not yet billed")
]


class Driver(DriverDetails):
    id: str
    added: datetime
    schedule: WeeklySchedule
    wants_mail: bool
    has_link: bool

    @classmethod
    def of(cls, account: Account) -> "Driver":
        fields = {name: value for name, value in account if name in cls.model_fields}
        return cls(**fields, added=to_datetime(account.added_s), has_link=bool(account.link_secret))


class DriverChange(DriverDetails):
    """Changes what it states, and leaves the rest. Null removes an optional value."""

    name: Line = Field(default_factory=str)
    schedule: WeeklySchedule = Field(default_factory=WeeklySchedule)
    wants_mail: bool = True


class NewTag(BaseModel):
    tag: Line


class PastStay(BaseModel):
    """As on its receipt."""

    transformer: Name
    charger_id: Name
    session: Name
    arrival: Moment


@dataclass(frozen=True, slots=True)
class Imported:
    added: int
    changed: int
    unchanged: int
    ignored_columns: list[str]


@dataclass(frozen=True, slots=True)
class OwnLink:
    url: str
    qr: str
    """The QR code of `url`, as an SVG data URI."""


async def _named_driver(web: Web, driver: str) -> Account:
    return _existing(await web.worker.run(web.records.drivers.refresh), driver)


NamedDriver = Annotated[Account, Depends(_named_driver)]


@router.get("/api/drivers")
async def drivers(web: Web) -> list[Driver]:
    """The stored drivers, by name. Those of `[[driver]]` tables are not among them."""
    return [Driver.of(each) for each in await _by_name(web)]


@router.post("/api/drivers", status_code=201)
async def add_driver(
    web: Web, origin: Operator, details: DriverDetails, earlier_stays: EarlierStays = True
) -> Driver:
    """Add a driver. It applies at once, also to a car that is plugged in."""
    _check_bay(web, details.bay)
    account = Account.new(details, origin.time.timestamp())
    await web.worker.run(
        lambda: web.records.drivers.change(lambda _: [account], origin, earlier_stays=earlier_stays)
    )
    return Driver.of(account)


@router.get("/api/drivers.csv", response_class=Response)
async def drivers_csv(web: Web) -> Response:
    """The same for a spreadsheet, in the form that the import takes."""
    return download(driver_table.as_csv(await _by_name(web)), "drivers.csv")


@router.post(
    "/api/drivers/import",
    openapi_extra={"requestBody": {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def import_drivers(
    web: Web, origin: Operator, request: Request, earlier_stays: EarlierStays = True
) -> Imported:
    """Add and change drivers from the CSV file in the body: all of its rows, or none."""
    data, known = await request.body(), {}

    def store() -> Imported:
        table = driver_table.read_table(data)
        for row in table.rows:
            _check_bay(web, row.values.get("bay"), f"row {row.line}: ")

        def edit(directory: Directory) -> list[Account]:
            known.update(directory.all)
            return table.accounts(directory, origin.time.timestamp())

        accounts = web.records.drivers.change(edit, origin, earlier_stays=earlier_stays)
        added = sum(each.id not in known for each in accounts)
        unchanged = sum(each == known.get(each.id) for each in accounts)
        return Imported(added, len(accounts) - added - unchanged, unchanged, table.ignored_columns)

    return await web.worker.run_long(store)


@router.get("/api/drivers/{driver}")
async def driver(account: NamedDriver) -> Driver:
    """One driver, by id."""
    return Driver.of(account)


@router.patch("/api/drivers/{driver}")
async def change_driver(
    web: Web,
    origin: Operator,
    driver: str,
    change: DriverChange,
    earlier_stays: EarlierStays = True,
) -> Driver:
    """Edit, block or unblock a driver. `tags` replaces all of their tags."""
    fields = {name: getattr(change, name) for name in change.model_fields_set}
    _check_bay(web, fields.get("bay"))
    return Driver.of(await update(web, origin, driver, lambda _: fields, earlier_stays))


@router.post("/api/drivers/{driver}/tags")
async def add_tag(
    web: Web, origin: Operator, driver: str, body: NewTag, earlier_stays: EarlierStays = True
) -> Driver:
    """Give a driver one more tag, such as one that was just refused."""

    def with_tag(account: Account) -> dict[str, Any]:
        return {"tags": (*account.tags, body.tag)}

    return Driver.of(await update(web, origin, driver, with_tag, earlier_stays))


@router.post("/api/drivers/{driver}/stays", status_code=204)
async def assign_stay(web: Web, origin: Operator, account: NamedDriver, stay: PastStay) -> None:
    """Bill a past stay to this driver, while its month is open."""
    key = stay.transformer, stay.charger_id, stay.session, stay.arrival
    await web.worker.run(lambda: web.records.months.assign(account.id, key, origin))


@router.get("/api/drivers/{driver}/export", response_class=Response)
async def export_driver(web: Web, origin: Operator, account: NamedDriver) -> Response:
    """All that the store holds of a driver, as one JSON document."""
    data = await web.worker.run_long(lambda: web.records.personal_data.export(account.id))
    web.records.audit.note(origin.did("driver-exported", driver_id=account.id))
    return download(to_json(data, indent=2).decode(), f"driver-{account.id}.json")


@router.delete("/api/drivers/{driver}", status_code=204)
async def erase_driver(web: Web, origin: Operator, account: NamedDriver) -> None:
    """Erase a driver's personal data for good. Energy and amounts stay, under no name."""
    await web.worker.run_long(lambda: web.records.personal_data.erase(account.id, origin))


@router.get("/api/drivers/{driver}/link")
async def own_link(web: Web, request: Request, account: NamedDriver) -> OwnLink:
    """A driver's own link. 404 while they have none."""
    if account.link_secret is None:
        raise HTTPException(404, "link: this driver has none; POST here to make one")
    url = f"{address_of_pages(web, request)}/me#{account.id}.{account.link_secret}"
    return OwnLink(url, await web.worker.run(lambda: qr_code(url)))


@router.post("/api/drivers/{driver}/link")
async def new_own_link(web: Web, origin: Operator, request: Request, driver: str) -> OwnLink:
    """Make a driver's own link, which ends any earlier one. Bay codes then miss their stays."""
    secret = secrets.token_urlsafe(16)
    account = await update(web, origin, driver, lambda _: {"link_secret": secret})
    return await own_link(web, request, account)


@router.delete("/api/drivers/{driver}/link", status_code=204)
async def revoke_own_link(web: Web, origin: Operator, driver: str) -> None:
    """Take a driver's own link away. The code on the charger reaches their stays again."""
    await update(web, origin, driver, lambda _: {"link_secret": None})


@router.get("/api/refused-tags")
async def refused_tags(web: Web) -> list[RefusedTag]:
    """Unknown tags that OCPP stations were shown in the last week, newest first."""
    return await web.worker.run(web.records.drivers.refused_tags)


@router.get("/api/changes")
async def changes(
    web: Web,
    driver: Annotated[Name | None, Query(description="Only those that concern this id")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[AuditEntry]:
    """Who changed what, and wrong passwords, newest first."""
    return await web.worker.run(lambda: web.records.audit.entries(driver, limit))


async def update(
    web: Services,
    origin: Operator,
    driver_id: str,
    fields: Callable[[Account], dict[str, Any]],
    earlier_stays: bool = True,
) -> Account:
    """`fields` sees the driver as stored, so that two changes at once lose nothing."""

    def edit(directory: Directory) -> list[Account]:
        account = _existing(directory, driver_id)
        try:
            return [account.changed(origin.time.timestamp(), **fields(account))]
        except ValidationError as error:
            raise Refused(describe_problems(error)[0]) from None

    store = web.records.drivers
    return (await web.worker.run(lambda: store.change(edit, origin, earlier_stays=earlier_stays)))[
        0
    ]


def _existing(directory: Directory, driver_id: str) -> Account:
    if (account := directory.get(driver_id)) is None:
        raise HTTPException(404, "driver: is not known; they may have been erased")
    return account


async def _by_name(web: Services) -> list[Account]:
    directory = await web.worker.run(web.records.drivers.refresh)
    return sorted(directory.accounts, key=lambda each: (each.name.casefold(), each.added_s))


def _check_bay(web: Services, bay: str | None, where: str = "") -> None:
    """A charger need not be listed, so only what must be a mistake is refused."""
    if bay is None:
        return
    transformer, _, charger = bay.rpartition("/")
    sites = web.hub.config.transformer
    if transformer and transformer not in (each.id for each in sites):
        raise Refused(f"{where}bay: there is no transformer {transformer!r}")
    listing = [site.id for site in sites if any(each.id == charger for each in site.charger)]
    if not transformer and len(listing) > 1:
        raise Refused(f"{where}bay: is on several transformers; write {listing[0]}/{charger}")
