"""What keeping the month's peak down saves the site, and what it costs the drivers.

It compares the plans with the same energy in each car's cheapest hours, within the site's limit.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from controller.model.commands import CarPlan, SitePlan
from controller.model.errors import ServiceError
from controller.model.peaks import month_of
from controller.model.status import CarStatus
from controller.model.time import HOUR_S, Floats
from controller.web.pacing import Worker
from controller.web.status_cache import StatusCache
from controller.web.stored_values import StoredValues

_LOOK_EVERY_S = 300.0


@dataclass(frozen=True, slots=True)
class PeakSaving:
    peak_per_kw: float
    peak_minutes: float
    month_peak_kw: float
    """The highest mean load of any interval of `peak_minutes` so far."""
    expected_peak_kw: float
    """The higher of that and the highest planned load."""
    peak_without_kw: float
    """An estimate of this month's peak, had every car taken its cheapest hours."""
    saved: float
    drivers_extra_cost: float
    """What the cars that are there now pay for it."""


class PeakSavings:
    def __init__(self, status_cache: StatusCache, values: StoredValues, worker: Worker) -> None:
        self._status_cache = status_cache
        self._values = values
        self._worker = worker
        self._compared: dict[str, tuple[SitePlan, tuple[float, float]]] = {}

    async def of(self, transformer: str) -> PeakSaving | None:
        """None where no peak is charged for."""
        cache, config = self._status_cache.transformers[transformer], self._status_cache.hub.config
        status, plan = cache.status, cache.site_plan
        if status is None or status.month_peak_kw is None:
            return None
        if self._compared.get(transformer, (None,))[0] is not plan:
            cars = [(car, own) for car in status.cars if (own := cache.plan_of(car))]
            self._compared[transformer] = plan, await self._worker.run(lambda: cheapest(plan, cars))
        without_kw, extra_cost = self._compared[transformer][1]
        key, month = (
            f"web.peak-without.{transformer}",
            month_of(status.time.timestamp(), config.timezone),
        )
        stored_month, _, stored_kw = (await self._values.get(key)).partition(" ")
        if stored_month == month and float(stored_kw) >= without_kw:
            without_kw = float(stored_kw)
        else:
            await self._values.set(key, f"{month} {without_kw}")
        planned_kw = max((slot.base_load_kw + slot.cars_kw for slot in plan.slots), default=0.0)
        expected_kw = round(max(status.month_peak_kw, planned_kw), 3)
        without_kw = max(without_kw, expected_kw)
        return PeakSaving(
            peak_per_kw=config.prices.peak_per_kw,
            peak_minutes=config.prices.peak_minutes,
            month_peak_kw=status.month_peak_kw,
            expected_peak_kw=expected_kw,
            peak_without_kw=without_kw,
            saved=round((without_kw - expected_kw) * config.prices.peak_per_kw, 4),
            drivers_extra_cost=extra_cost,
        )

    async def keep_up(self) -> None:
        """So that the month's figure also counts the nights on which nobody looked."""
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            for transformer in list(self._status_cache.transformers):
                with suppress(ServiceError):
                    await self.of(transformer)


def cheapest(site: SitePlan, cars: Sequence[tuple[CarStatus, CarPlan]]) -> tuple[float, float]:
    """The highest load if each car took its cheapest hours, and how much less they would pay."""
    if not site.slots:
        return 0.0, 0.0
    starts_s, ends_s, price, load_kw, limit_kw = np.array(
        [
            (s.start.timestamp(), s.end.timestamp(), s.price_per_kwh, s.base_load_kw, s.limit_kw)
            for s in site.slots
        ]
    ).T

    def hours_within(from_s: float, to_s: float) -> Floats:
        seconds = np.minimum(ends_s, to_s) - np.maximum(starts_s, from_s)
        return np.asarray(np.maximum(seconds, 0.0) / HOUR_S)

    order, extra_cost = np.argsort(price, kind="stable"), 0.0
    for car, plan in sorted(cars, key=lambda each: each[0].departure):
        steps = [(s.start.timestamp(), s.end.timestamp(), s.power_kw) for s in plan.slots]
        if not steps:
            continue
        hours = hours_within(steps[0][0], car.departure.timestamp())
        taken_kwh = planned_kwh = sum(kw * hours_within(*span) for *span, kw in steps) + 0 * hours
        if plan.avoids_peak:
            most_kwh = (np.clip(limit_kw - load_kw, 0.0, car.max_kw) * hours)[order]
            taken_kwh = np.zeros_like(hours)
            before_kwh = np.cumsum(most_kwh) - most_kwh
            taken_kwh[order] = np.clip(planned_kwh.sum() - before_kwh, 0.0, most_kwh)
            if taken_kwh.sum() > planned_kwh.sum() - 1e-6:
                extra_cost += float((planned_kwh - taken_kwh) @ price)
        load_kw = load_kw + np.divide(taken_kwh, hours, out=np.zeros_like(hours), where=hours > 0)
    return round(float(np.minimum(load_kw, limit_kw).max()), 3), round(max(extra_cost, 0.0), 4)
