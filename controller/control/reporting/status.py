"""Building the snapshot of one transformer."""

import math
from collections.abc import Collection, Iterator

from controller.control.billing.bill import PriceBook
from controller.control.dispatch.allocation import Budget
from controller.control.estimation.headroom import Headroom
from controller.control.reporting.notices import NEGLIGIBLE_KWH, expected_shortfall_kwh
from controller.control.scheduling.replanner import Replanner
from controller.control.stays.stay import Stay
from controller.model.status import Alert, CarStatus, Health, LimitStatus, Status
from controller.model.time import Now, to_datetime, to_iso
from controller.model.wiring import POWER_LIMIT


def build_status(
    stays: Collection[Stay],
    replanner: Replanner,
    book: PriceBook,
    other_problems: list[Alert],
    now: Now,
) -> Status:
    problem_builder, headroom = replanner.problem_builder, replanner.problem_builder.headroom
    limits, grid_limit_kw = _limits(stays, headroom, now), headroom.grid_limit_kw(now)
    regulating = problem_builder.market.commitment_at(now.utc_s) is not None
    price, estimated = book.at(now.utc_s)
    problems = [*_site_problems(limits, headroom, replanner, now), *other_problems]
    for stay in stays:
        problems += _car_problems(stay, now)
    power = limits[POWER_LIMIT]
    return Status(
        transformer=headroom.site.id,
        time=to_datetime(now.utc_s),
        capacity_kw=power.maximum,
        load_kw=power.measured,
        base_load_kw=power.base,
        room_kw=round(headroom.room(now).to_keep[POWER_LIMIT], 3),
        setpoints_kw=power.offered,
        price_per_kwh=round(price, 6),
        currency=book.prices.currency,
        solves=replanner.solves,
        grid_limit_kw=None if math.isinf(grid_limit_kw) else grid_limit_kw,
        month_peak_kw=round(problem_builder.peaks.so_far_kw(now.utc_s), 3)
        if book.prices.peak_per_kw
        else None,
        regulation_baseline_kw=round(problem_builder.market.baseline_kw(now.utc_s), 3)
        if regulating
        else None,
        limits=limits,
        cars=tuple(_car(stay, now) for stay in stays),
        health=Health(
            ok=not problems,
            meter=headroom.meter_state(now),
            planner="failing" if replanner.failure else "ok",
            prices="estimated" if estimated else "ok",
            problems=tuple(problems),
        ),
    )


def _limits(stays: Collection[Stay], headroom: Headroom, now: Now) -> tuple[LimitStatus, ...]:
    offered = Budget([0.0] * len(headroom.wiring.limits))
    for stay in stays:
        offered.take(stay, -stay.draw.offer_kw)
    return tuple(
        LimitStatus(
            name=limit.name,
            unit=limit.unit,
            maximum=limit.maximum,
            measured=headroom.measured(index, now),
            base=round((headroom.base(index, now) or (0.0,))[0], 3),
            offered=round(offered.left[index], 3),
        )
        for index, limit in enumerate(headroom.wiring.limits)
    )


def _car(stay: Stay, now: Now) -> CarStatus:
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
        shortfall_kwh=round(expected_shortfall_kwh(stay, now), 3),
        cost=round(record.bill.cost, 4),
        max_kw=round(stay.usable_kw, 3),
        setpoint_kw=round(stay.draw.offer_kw, 3),
        power_kw=round(stay.draw.reported_kw, 3),
        reason=stay.reason,
        soc=None if soc is None else round(soc, 3),
        target_soc=wish.target_soc,
        battery_kwh=wish.battery_kwh,
        silent=stay.draw.is_silent(now.steady_s),
        pauses=record.pauses,
    )


def _site_problems(
    limits: tuple[LimitStatus, ...], headroom: Headroom, replanner: Replanner, now: Now
) -> Iterator[Alert]:
    if headroom.meter_state(now) == "silent":
        yield Alert(
            "meter-silent",
            f"No fresh load reading; the cars are held within {headroom.site.blind_limit_kw:g} kW.",
        )
    for index, (limit, status) in enumerate(zip(headroom.wiring.limits, limits, strict=True)):
        if limit.circuit and limit.phase == "L1" and headroom.base(index, now) is None:
            yield Alert("meter-silent", f"No fresh reading for circuit {limit.circuit.id}.")
        if status.measured is not None and status.measured > status.maximum * 1.01:
            yield Alert(
                "overload",
                f"{status.name} carries {status.measured:.1f} of {status.maximum:g} {status.unit}.",
            )
    for commitment in replanner.problem_builder.market.at_risk[:1]:
        yield Alert(
            "regulation",
            f"The firm offer from {to_iso(commitment.start_s)} cannot be honoured.",
        )
    if replanner.failure:
        yield Alert("planner", f"Planning fails ({replanner.failure}); cars charge by urgency.")


def _car_problems(stay: Stay, now: Now) -> Iterator[Alert]:
    def problem(kind: str, text: str) -> Alert:
        return Alert(kind, f"{stay.id} {text}.", stay.id)

    stated = not stay.record.wish.need_guessed
    shortfall_kwh = expected_shortfall_kwh(stay, now)
    if stated and shortfall_kwh > NEGLIGIBLE_KWH:
        yield problem("short", f"will be {shortfall_kwh:.1f} kWh short")
    if stay.draw.is_silent(now.steady_s):
        yield problem("charger-silent", "is silent, and is budgeted at what it may be drawing")
    if stay.draw.overdraws():
        yield problem("overdraw", "draws more than it is offered, and is budgeted as measured")
    never_drew = stay.record.meter.energy_kwh < NEGLIGIBLE_KWH
    if (
        stay.acceptance.asleep_since_s is not None
        and stay.remaining_kwh(now)
        and (stated or never_drew)
    ):
        yield problem("not-drawing", "is offered power but draws none; it may be asleep or full")
