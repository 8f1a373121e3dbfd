"""Building the snapshot of one transformer."""

import math
from collections.abc import Collection

from controller.control.billing.bill import PriceBook
from controller.control.estimation.room import Room
from controller.control.reporting import alerts
from controller.control.reporting.shortfall import expected_shortfall_kwh
from controller.control.scheduling.replanner import Replanner
from controller.control.stays.stay import Stay
from controller.model.status import Alert, CarStatus, Health, LimitStatus, Status
from controller.model.time import Now, to_datetime
from controller.model.wiring import POWER_LIMIT, Wiring


def build_status(
    stays: Collection[Stay],
    replanner: Replanner,
    room: Room,
    book: PriceBook,
    site_problems: list[Alert],
    now: Now,
) -> Status:
    builder, problems, cars = replanner.builder, list(site_problems), []
    for stay in stays:
        shortfall_kwh = expected_shortfall_kwh(stay, now)
        cars.append(_car(stay, shortfall_kwh, now))
        problems += alerts.of_car(stay, shortfall_kwh, now)
    limits = _limits(stays, builder.wiring, room)
    power, (price, estimated) = limits[POWER_LIMIT], book.at(now.utc_s)
    peak_kw = round(builder.peaks.so_far_kw(now.utc_s), 3) if book.prices.peak_per_kw else None
    is_regulating = builder.market.commitment_at(now.utc_s) is not None
    baseline_kw = round(builder.market.baseline_kw(now.utc_s), 3) if is_regulating else None
    return Status(
        transformer=builder.wiring.transformer.id,
        time=to_datetime(now.utc_s),
        capacity_kw=power.maximum,
        load_kw=power.measured,
        base_load_kw=power.base,
        room_kw=round(room.to_keep[POWER_LIMIT], 3),
        setpoints_kw=power.offered,
        price_per_kwh=round(price, 6),
        currency=book.prices.currency,
        solves=replanner.solves,
        grid_limit_kw=None if math.isinf(room.grid_limit_kw) else room.grid_limit_kw,
        month_peak_kw=peak_kw,
        regulation_baseline_kw=baseline_kw,
        limits=limits,
        cars=tuple(cars),
        health=Health(
            ok=not problems,
            meter=room.meter,
            planner="failing" if replanner.failure else "ok",
            prices="estimated" if estimated else "ok",
            problems=tuple(problems),
        ),
    )


def _limits(stays: Collection[Stay], wiring: Wiring, room: Room) -> tuple[LimitStatus, ...]:
    """Then the primary sides, which no meter measures. Of several facets, the fullest counts."""
    loads = [0.0] * len(wiring.constraints)
    for stay in stays:
        for index, per_kw in stay.connection.loadings:
            loads[index] += stay.offers.kw * per_kw
    found: dict[object, LimitStatus] = {}
    for index, (each, load) in enumerate(zip(wiring.constraints, loads, strict=True)):
        key = each.name if each.limit is None else each.limit
        if index in wiring.imbalance or (key in found and load <= found[key].offered):
            continue
        base = sum((room.base[limit] or 0.0) * factor for limit, factor in each.base)
        found[key] = LimitStatus(
            name=each.name,
            unit="kW" if index == POWER_LIMIT else "A",
            maximum=each.maximum,
            measured=None if each.limit is None else room.measured[each.limit],
            base=round(base, 3) + 0.0,
            offered=round(load, 3),
        )
    return tuple(found.values())


def _car(stay: Stay, shortfall_kwh: float, now: Now) -> CarStatus:
    record, wish, delivered_kwh = stay.record, stay.record.wish, stay.delivered_kwh(now)
    soc = wish.soc_after(delivered_kwh)
    return CarStatus(
        id=stay.id,
        session=record.session,
        arrival=to_datetime(record.arrival_s),
        departure=to_datetime(wish.departure_s),
        guessed=wish.departure_guessed or wish.need_guessed,
        charge_now=wish.charge_now,
        wanted_kwh=round(wish.need_kwh, 3),
        delivered_kwh=round(delivered_kwh, 3),
        shortfall_kwh=round(shortfall_kwh, 3),
        cost=round(record.bill.cost, 4),
        max_kw=round(stay.usable_kw, 3),
        setpoint_kw=round(stay.offers.kw, 3),
        power_kw=round(stay.timeline.reported_kw, 3),
        reason=stay.reason,
        soc=None if soc is None else round(soc, 3),
        target_soc=wish.target_soc,
        battery_kwh=wish.battery_kwh,
        silent=stay.timeline.is_silent(now.steady_s),
        pauses=record.pauses,
        driver=record.driver,
        driver_id=record.driver_id,
        departure_guessed=wish.departure_guessed,
        energy_guessed=wish.need_guessed,
        scheduled=wish.departure_scheduled,
        blocked=record.wish_before_block is not None,
    )
