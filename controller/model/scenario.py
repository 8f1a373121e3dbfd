"""A scenario: one transformer, its prices and its cars, all known."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.model.demand import NO_DEMAND, Demand
from controller.model.fields import (
    CarKw,
    Moment,
    Name,
    Positive,
    PricePerKwh,
    Section,
    SiteKw,
)

MAX_SLOTS = 100_000
MAX_TASKS = 100_000
MAX_TASK_SLOTS = 4_000_000
"""Cars times slots: a plan holds three numbers for each."""


class Task(Demand, Section):
    """One car's stay."""

    id: Name
    arrival: Moment
    departure: Moment
    max_kw: Annotated[CarKw, Field(gt=0)]

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.departure.timestamp() <= self.arrival.timestamp():
            raise ValueError("departure: must be after arrival")
        if (self.min_kw or 0.0) > self.max_kw:
            raise ValueError("min_kw: must not be above max_kw")
        if self.need_kwh() is None:
            raise ValueError(NO_DEMAND)
        return self


class Scenario(Section):
    """The series hold one value per slot. Those left out are zero."""

    start: Moment
    slot_minutes: Annotated[Positive, Field(ge=0.01, le=10_080)]
    capacity_kw: Annotated[SiteKw, Field(ge=0)]
    markup_per_kwh: PricePerKwh = 0.0
    energy_price_per_kwh: Annotated[list[PricePerKwh], Field(min_length=1, max_length=MAX_SLOTS)]
    regulation_price_per_kw_h: Annotated[list[PricePerKwh], Field(max_length=MAX_SLOTS)] | None = (
        None
    )
    base_load_kw: Annotated[list[SiteKw], Field(max_length=MAX_SLOTS)] | None = None
    tasks: Annotated[list[Task], Field(max_length=MAX_TASKS)]

    @property
    def end(self) -> datetime:
        length = timedelta(minutes=self.slot_minutes * len(self.energy_price_per_kwh))
        return (self.start.astimezone(UTC) + length).astimezone(self.start.tzinfo)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        slots = len(self.energy_price_per_kwh)
        if len(self.tasks) * slots > MAX_TASK_SLOTS:
            raise ValueError(
                f"tasks: {len(self.tasks):,} cars times {slots:,} slots is more than "
                f"{MAX_TASK_SLOTS:,}; use longer slots, or split the scenario"
            )
        for key in ("regulation_price_per_kw_h", "base_load_kw"):
            series = getattr(self, key)
            if series is not None and len(series) != slots:
                raise ValueError(
                    f"{key}: has {len(series)} values, but energy_price_per_kwh has {slots}; "
                    "give one value per slot in each"
                )
        seen: set[str] = set()
        for index, task in enumerate(self.tasks):
            if task.id in seen:
                raise ValueError(f"tasks[{index}].id: {task.id!r} is used twice; rename one")
            seen.add(task.id)
            if task.arrival.timestamp() < self.start.timestamp():
                raise ValueError(
                    f"tasks[{index}].arrival: is before start; begin the series earlier"
                )
            if task.departure.timestamp() > self.end.timestamp() + 1e-3:
                raise ValueError(
                    f"tasks[{index}].departure: is after the last slot, which ends at "
                    f"{self.end.isoformat()}; lengthen the series"
                )
        return self
