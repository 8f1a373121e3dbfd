"""Showing one stay, and changing it for the operator or the driver."""

import asyncio
import time
from concurrent.futures import Future
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, model_validator

from controller.model.audit import Origin
from controller.model.commands import CarPlan
from controller.model.demand import Demand
from controller.model.errors import Refused, ServiceError
from controller.model.events import Requested
from controller.model.fields import EnergyKwh, Fraction, Name
from controller.model.status import CarStatus
from controller.model.time import to_datetime
from controller.web.links import ChargerAddress
from controller.web.local_time import LocalTime, utc_seconds
from controller.web.status_cache import StatusCache

_CONTROL_PATIENCE_S = 10.0
_PLAN_PATIENCE_S = 4.0


class StayChange(BaseModel):
    """Changes what it states, and leaves the rest."""

    model_config = ConfigDict(extra="forbid")

    session: Name = Field(description="The stay to change; refused if another car has come since")
    departure: LocalTime | None = Field(None, description="Site-local time if it has no offset")
    energy_kwh: EnergyKwh | None = Field(None, description="From the grid, counted from plug-in")
    target_soc: Fraction | None = Field(None, description="0 to 1, in place of energy_kwh")
    soc: Fraction | None = Field(None, description="State of charge now, if the car tells none")
    battery_kwh: Annotated[EnergyKwh, Field(gt=0)] | None = Field(
        None, description="The battery's size, if the car tells none"
    )
    charge_now: bool | None = Field(None, description="True charges at once; false ends that")

    @model_validator(mode="after")
    def _states_something(self) -> Self:
        if not self.model_dump(exclude_none=True, exclude={"session"}):
            raise ValueError("body: states nothing to change")
        return self

    def event(self, charger_id: str, timezone: ZoneInfo) -> Requested:
        return Requested(
            charger_id,
            self.session,
            departure_s=utc_seconds(self.departure, timezone),
            demand=Demand(**self.model_dump(include=set(Demand.model_fields))),
            charge_now=self.charge_now,
        )


@dataclass(frozen=True, slots=True)
class Price:
    start: datetime
    end: datetime
    price_per_kwh: float
    price_estimated: bool


@dataclass(frozen=True, slots=True)
class StayView:
    """One charger, and the car at it if there is one."""

    transformer: str
    charger: str
    time: datetime
    timezone: str
    currency: str | None
    controlled: bool
    """False while the daemon cannot reach the charger, so that the rest may be out of date."""
    car: CarStatus | None
    plan: CarPlan | None
    awaits_start: bool = False
    """A car is plugged in at an OCPP station, and its charge has not been started."""
    driver_may_start: bool = False
    private: bool = False
    """The car's driver has their own link, so the code on the charger shows nothing of it."""
    price_per_kwh: float | None = None
    prices: tuple[Price, ...] = ()
    """The day ahead, while there is no car."""

    def without_tag(self) -> "StayView":
        """For a link. A tag's number is enough to copy the tag."""
        return replace(self, car=self.car and replace(self.car, driver=None, driver_id=None))


class StayHasEnded(Exception):
    pass


def show_stay(status_cache: StatusCache, address: ChargerAddress) -> StayView:
    hub, cache = status_cache.hub, status_cache.transformers[address.transformer]
    car = cache.car(address.charger)
    connector = status_cache.connector(address.transformer, address.charger)
    return StayView(
        transformer=address.transformer,
        charger=address.charger,
        time=to_datetime(hub.clock.now().utc_s),
        timezone=str(hub.config.timezone),
        currency=cache.status.currency if cache.status else None,
        controlled=status_cache.connection.connected.is_set() and not cache.is_stale,
        car=car,
        plan=cache.plan_of(car) if car else None,
        awaits_start=connector is not None and connector.state == "waiting",
        driver_may_start=connector is not None and connector.driver_may_start,
        price_per_kwh=cache.status.price_per_kwh if cache.status else None,
        prices=tuple(
            Price(slot.start, slot.end, slot.price_per_kwh, slot.price_estimated)
            for slot in (() if car else cache.site_plan.slots)
        ),
    )


def note_change(
    status_cache: StatusCache,
    origin: Origin,
    action: str,
    address: ChargerAddress,
    car: CarStatus | None,
    change: StayChange | None = None,
) -> None:
    entry = origin.did(
        action,
        driver_id=car.driver_id if car else None,
        transformer_id=address.transformer,
        charger_id=address.charger,
        session=change.session if change else car and car.session,
        details=change.model_dump(exclude_none=True, exclude={"session"}) if change else {},
    )
    status_cache.hub.archive.audit.note(entry)


async def change_stay(
    status_cache: StatusCache, address: ChargerAddress, change: StayChange, origin: Origin
) -> StayView:
    """Returns once the change shows in the status and the plan, or a few seconds have passed."""
    hub, cache = status_cache.hub, status_cache.transformers[address.transformer]
    old_plan = cache.plans.get(address.charger)
    outcome: Future[Refused | None] = Future()
    outcome.set_running_or_notify_cancel()
    car = cache.car(address.charger)

    def settled(refusal: Refused | None) -> None:
        """Here, so that a change is recorded even if it is made after the request has given up."""
        if refusal is None or str(refusal).startswith("link:"):
            action = "stay-change-refused" if refusal else "stay-changed"
            note_change(status_cache, origin, action, address, car, change)
        outcome.set_result(refusal)

    event = change.event(address.charger, hub.config.timezone)
    hub.submit(address.transformer, replace(event, by_bay_code=origin.actor == "bay-code"), settled)
    try:
        refusal = await asyncio.wait_for(asyncio.wrap_future(outcome), _CONTROL_PATIENCE_S)
    except TimeoutError:
        raise ServiceError("the controller has not confirmed the change; check it later") from None
    if refusal is not None:
        raise StayHasEnded if str(refusal).startswith("session:") else refusal

    old_status, deadline_s = cache.status, time.monotonic() + _PLAN_PATIENCE_S
    while cache.status is old_status or cache.plans.get(address.charger) is old_plan:
        if time.monotonic() > deadline_s:
            break
        await asyncio.sleep(0.05)
    return show_stay(status_cache, address)
