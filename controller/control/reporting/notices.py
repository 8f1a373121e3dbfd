"""Plans, receipts and regulation offers, as they are told to drivers and the grid."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from controller.control.billing.bill import PriceBook
from controller.control.estimation.room import Room
from controller.control.reporting.assumptions import what_was_assumed
from controller.control.reporting.shortfall import expected_shortfall_kwh, final_shortfall
from controller.control.scheduling.problem_builder import ProblemBuilder
from controller.control.stays.record import Plan
from controller.control.stays.stay import Stay
from controller.model.commands import CarPlan, PlanSlot, Reason, Receipt, SitePlan, SiteSlot
from controller.model.time import DAY_S, HOUR_S, Now, slot_edges, to_datetime


def car_plan(stay: Stay, book: PriceBook, timezone: ZoneInfo, now: Now) -> CarPlan:
    record, wish = stay.record, stay.record.wish
    slots = _priced_slots(record.plan, book, now.utc_s) if record.plan else []
    if lowest_kw := stay.connection.min_kw * stay.acceptance.share:
        slots = [part for slot in slots for part in _at_legal_rates(slot, lowest_kw)]
    slot_kwh = [slot.power_kw * (slot.end - slot.start).total_seconds() / HOUR_S for slot in slots]
    cost = record.bill.cost + sum(
        kwh * slot.price_per_kwh for kwh, slot in zip(slot_kwh, slots, strict=True)
    )
    delivered_kwh, charging = stay.delivered_kwh(now), [slot for slot in slots if slot.power_kw]
    shortfall_kwh = expected_shortfall_kwh(stay, now)
    unregulated = book.cost_at_once(record.arrival_s, delivered_kwh + sum(slot_kwh), stay.full_kw)
    sentences = [_what_and_why(stay, charging, slots, timezone, now)]
    if charging:
        sentences.append(_what_it_costs(cost, unregulated, book.prices.currency))
    if charging and (assumed := what_was_assumed(stay, partial(_clock, timezone, now))):
        sentences.append(assumed)
    limited_by = record.plan.limited_by if record.plan else None
    if limited_by == "max_kw":
        # The plan takes the rate that the car has shown for its highest.
        is_held = stay.reason is Reason.LIMIT and not record.max_kw
        limited_by = (stay.limited_by if is_held else limited_by) if shortfall_kwh else None
    if shortfall_kwh and record.plan:
        sentences.append(_why_short(shortfall_kwh, limited_by))
    return CarPlan(
        charger_id=stay.id,
        session=record.session,
        slots=tuple(slots),
        expected_cost=round(cost, 4),
        delivered_kwh=round(delivered_kwh, 3),
        shortfall_kwh=round(shortfall_kwh, 3),
        planned_kwh=round(sum(slot_kwh), 3),
        unregulated_cost=round(unregulated, 4),
        ready_at=charging[-1].end if charging and not shortfall_kwh else None,
        price_estimated=any(slot.price_estimated for slot in slots),
        explanation=" ".join(sentences),
        limited_by=limited_by,
        avoids_peak=bool(charging and record.plan and record.plan.avoids_peak),
        assumed_departure=to_datetime(wish.departure_s) if wish.departure_guessed else None,
        assumed_energy_kwh=round(wish.need_kwh, 3) if wish.need_guessed else None,
    )


def receipt(stay: Stay, book: PriceBook, room: Room, now: Now) -> Receipt:
    record, energy_kwh = stay.record, stay.record.bill.energy_kwh
    shortfall_kwh, shortfall_reason = final_shortfall(stay, room, now)
    wanted_kwh = energy_kwh + shortfall_kwh if record.wish.need_guessed else record.wish.need_kwh
    return Receipt(
        charger_id=stay.id,
        session=record.session,
        energy_kwh=round(energy_kwh, 4),
        cost=round(record.bill.cost, 4),
        shortfall_kwh=round(shortfall_kwh, 4),
        arrival=to_datetime(record.arrival_s),
        departure=to_datetime(now.utc_s),
        wanted_kwh=round(wanted_kwh, 4),
        unregulated_cost=round(book.cost_at_once(record.arrival_s, energy_kwh, stay.full_kw), 4),
        energy_estimated=record.meter.estimated,
        price_estimated=record.bill.price_estimated,
        pauses=record.pauses,
        driver=record.driver,
        currency=book.prices.currency,
        driver_id=record.driver_id,
        shortfall_reason=shortfall_reason,
    )


def site_plan(
    stays: Iterable[Stay], builder: ProblemBuilder, book: PriceBook, room: Room, now: Now
) -> SitePlan:
    slot_s = builder.options.slot_s
    edges_s = slot_edges(now.utc_s, now.utc_s + DAY_S, slot_s)
    cars_kw = np.zeros(len(edges_s) - 1)
    for plan in filter(None, (stay.record.plan for stay in stays)):
        first = plan.index(now.utc_s)
        rates_kw = () if first is None else plan.power_kw[first : first + len(cars_kw)]
        cars_kw[: len(rates_kw)] += rates_kw
    moments = [to_datetime(edge_s) for edge_s in edges_s]
    columns = (
        builder.base_load_kw(edges_s, room).round(3),
        cars_kw.round(3),
        builder.limit_kw(edges_s),
        book.prices.driver_per_kwh(edges_s).round(6),
        book.prices.estimated(edges_s),
    )
    rows = zip(moments, moments[1:], *(column.tolist() for column in columns), strict=False)
    return SitePlan(tuple(SiteSlot(*row) for row in rows))


def _priced_slots(plan: Plan, book: PriceBook, now_s: float) -> list[PlanSlot]:
    """What is left of the plan. Neighbours with the same rate and price become one slot."""
    slot_s = plan.slot_s
    first = max(int(now_s // slot_s), plan.first_slot)
    last = min(plan.first_slot + len(plan.power_kw), math.ceil(plan.departure_s / slot_s))
    start_s, end_s = max(first * slot_s, now_s), min(last * slot_s, plan.departure_s)
    if end_s <= start_s:
        return []
    prices = book.slots(slot_s, first, last - first)
    prices[0] = book.mean(start_s, min((first + 1) * slot_s, end_s))
    prices[-1] = book.mean(max((last - 1) * slot_s, start_s), end_s)
    rows: list[tuple[float, float, bool]] = []
    edges_s = []
    for (rate_kw, (price, estimated)), run in groupby(
        zip(plan.power_kw[first - plan.first_slot :], prices, strict=False)
    ):
        row = (round(rate_kw, 3), round(price, 6), estimated)
        if not rows or row != rows[-1]:
            rows.append(row)
            edges_s.append(max(first * slot_s, start_s))
        first += len(list(run))
    moments = [to_datetime(round(edge_s)) for edge_s in (*edges_s, end_s)]
    return [PlanSlot(moments[n], moments[n + 1], *row) for n, row in enumerate(rows)]


def _at_legal_rates(slot: PlanSlot, lowest_kw: float) -> list[PlanSlot]:
    """A mean rate below the charger's lowest is that rate for the first part of the slot."""
    if not 0 < slot.power_kw < lowest_kw - 1e-3:
        return [slot]
    stop = slot.start + timedelta(
        seconds=round((slot.end - slot.start).total_seconds() * slot.power_kw / lowest_kw)
    )
    parts = [
        replace(slot, end=stop, power_kw=round(lowest_kw, 3)),
        replace(slot, start=stop, power_kw=0.0),
    ]
    return [part for part in parts if part.end > part.start]


def _clock(timezone: ZoneInfo, now: Now, utc_s: float) -> str:
    is_far = utc_s - now.utc_s > 20 * HOUR_S
    return datetime.fromtimestamp(utc_s, timezone).strftime("%a %H:%M" if is_far else "%H:%M")


def _what_and_why(
    stay: Stay, charging: list[PlanSlot], slots: list[PlanSlot], timezone: ZoneInfo, now: Now
) -> str:
    def clock(moment: datetime) -> str:
        return _clock(timezone, now, moment.timestamp())

    wish = stay.record.wish
    if not stay.remaining_kwh(now):
        return (
            "The car seems full."
            if wish.need_guessed and stay.seems_full
            else "The car has the energy asked for."
        )
    if now.utc_s >= wish.departure_s:
        return "The departure time has passed, so the car charges whenever there is room."
    if not charging:
        return "No charging can be planned."
    first, price_now = charging[0], slots[0].price_per_kwh
    if wish.charge_now or stay.delivered_kwh(now) < wish.immediate_kwh:
        return "Charging at once, as asked."
    if stay.guesses.outlook is not None and not stay.guesses.outlook.safe_wait_s:
        return "Charging at once, because waiting might leave the car short."
    if stay.record.plan and stay.record.plan.avoids_peak:
        when = "Charging now" if first is slots[0] else f"Waiting until {clock(first.start)}"
        return (
            f"{when}. The site pays for its monthly peak, so not every car can charge in the "
            "cheapest hours."
        )
    if first is not slots[0]:
        if first.price_per_kwh < price_now:
            return (
                f"Waiting until {clock(first.start)}, when the price falls "
                f"from {price_now:.3f} to {first.price_per_kwh:.3f} per kWh."
            )
        return f"Waiting until {clock(first.start)}, because the room is better used until then."
    if price_now <= min(slot.price_per_kwh for slot in slots):
        return "Charging now, at the lowest price before departure."
    return (
        f"Charging now, because the cheaper hours before {clock(slots[-1].end)} "
        "are too few or have too little room."
    )


def _what_it_costs(cost: float, unregulated: float, currency: str | None) -> str:
    unit = f" {currency}" if currency else ""
    saving = round(unregulated - cost, 2)
    against = f"{abs(saving):.2f}{unit} {'less' if saving > 0 else 'more'} than"
    return (
        f"It should cost {cost:.2f}{unit}, {against if saving else 'the same as'} charging at once."
    )


def _why_short(shortfall_kwh: float, limited_by: str | None) -> str:
    cause = {
        "cost_cap": "the driver's cost cap is reached",
        "max_kw": "the car cannot charge faster in the time left",
    }.get(limited_by or "", f"the limit of {limited_by} leaves no more room")
    return f"It will be {shortfall_kwh:.1f} kWh short, because {cause}."
