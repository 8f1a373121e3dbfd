"""How much a car will lack or has lacked, and why."""

import math
from dataclasses import replace

from controller.control.estimation.measurement import STANDBY_KW
from controller.control.estimation.room import Room
from controller.control.stays.record import Plan
from controller.control.stays.stay import Stay
from controller.model.commands import Reason, ShortfallReason
from controller.model.time import Now
from controller.model.wiring import POWER_LIMIT

NEGLIGIBLE_KWH = 0.05
_NOT_STARTED_KWH = 0.5
_WORTH_CALLING_A_WAIT_S = 300.0
_EARLY_S = 600.0
_MAIN_CAUSE_SHARE = 0.25
_NOT_OFFERED = (Reason.WAITING, Reason.AWAITING_PLAN, Reason.RESTING)
_HINDRANCES: dict[Reason, ShortfallReason] = {
    Reason.METER_SILENT: "meter-silent",
    Reason.LIMIT: "limit",
    Reason.WAITING_FOR_ROOM: "limit",
    Reason.PEAK: "peak",
    Reason.COST_CAP: "cost-cap",
    Reason.SHUTDOWN: "daemon-stopped",
    Reason.CAR_LIMIT: "car",
    Reason.WAKING: "car",
}


def expected_shortfall_kwh(stay: Stay, now: Now) -> float:
    if now.utc_s >= stay.record.wish.departure_s:
        return stay.remaining_kwh(now)
    plan = stay.record.plan
    if plan is None or not plan.shortfall_kwh:
        return 0.0
    shortfall_kwh = plan.shortfall_kwh - _beyond_guessed_rate_kwh(stay, plan, now)
    return max(min(shortfall_kwh, stay.remaining_kwh(now)), 0.0)


def _beyond_guessed_rate_kwh(stay: Stay, plan: Plan, now: Now) -> float:
    """What the car gains if it is as fast as nothing rules out. Its plan assumes a slow one."""
    acceptance = stay.acceptance
    planned_kw = stay.usable_kw if stay.planned_max_kw == math.inf else stay.planned_max_kw
    offer_kw = stay.offers.kw if stay.reason is Reason.LIMIT else stay.connection.max_kw
    possible_kw = min(
        offer_kw * acceptance.share, acceptance.observed_kw, stay.record.max_kw or math.inf
    )
    if possible_kw <= planned_kw:
        return 0.0
    gains_kw = tuple((possible_kw - planned_kw) * (kw > planned_kw - 1e-3) for kw in plan.power_kw)
    return replace(plan, power_kw=gains_kw).energy_after_kwh(now.utc_s)


def hindrance(stay: Stay, room: Room, now: Now) -> ShortfallReason | None:
    """What keeps the car from its full rate now, other than a wait that its plan can afford."""
    timeline, plan = stay.timeline, stay.record.plan
    # The reason of a car that rests or waits does not show that it could not start anyway.
    is_shut_out = stay.reason in (Reason.RESTING, Reason.WAITING) and any(
        room.base[limit] is None and not room.to_keep[limit]
        for limit in (POWER_LIMIT, *(limit for limit, _ in stay.connection.terminals))
    )
    if is_shut_out or stay.reason is Reason.METER_SILENT:
        return "meter-silent"
    if stay.charger_is_blocked or timeline.is_offline:
        return "charger"
    is_idle = timeline.reported_kw <= STANDBY_KW < stay.offers.kw
    if is_idle and timeline.has_had_time(now.steady_s):
        return "charger" if timeline.is_silent(now.steady_s) else "car"
    if stay.acceptance.asleep_since_s is not None:
        return "car"
    if stay.reason in _HINDRANCES:
        return _HINDRANCES[stay.reason]
    if plan is None or plan.limited_by in (None, "max_kw"):
        return None
    return "cost-cap" if plan.limited_by == "cost_cap" else "limit"


def final_shortfall(stay: Stay, room: Room, left: Now) -> tuple[float, ShortfallReason | None]:
    """For a receipt: what the car lacked when it left, and the main reason."""
    record, wish, last = stay.record, stay.record.wish, hindrance(stay, room, left)
    shortfall_kwh = wish.need_kwh - record.bill.energy_kwh
    if shortfall_kwh <= NEGLIGIBLE_KWH or (
        wish.need_guessed and not _was_waiting(stay, last, left)
    ):
        return 0.0, None
    was_on_plan = record.plan is None or record.plan.shortfall_kwh < shortfall_kwh / 2
    is_early = left.utc_s < wish.departure_s - _EARLY_S
    if is_early and was_on_plan and last in (None, "limit", "peak"):
        return shortfall_kwh, "left-early"
    worst = max(record.missed_kwh, key=record.missed_kwh.__getitem__, default=None)
    if worst is not None and record.missed_kwh[worst] >= _MAIN_CAUSE_SHARE * shortfall_kwh:
        return shortfall_kwh, worst
    return shortfall_kwh, last or ("left-early" if is_early else "too-little-time")


def _was_waiting(stay: Stay, last: ShortfallReason | None, left: Now) -> bool:
    """A guessed amount counts only for a car that was held back, and may not have been full."""
    record = stay.record
    if last == "car" or stay.reason is Reason.COMPLETE:
        return False
    has_nothing = record.bill.energy_kwh < _NOT_STARTED_KWH
    if last in (None, "charger"):
        has_waited = left.utc_s - record.arrival_s >= _WORTH_CALLING_A_WAIT_S
        was_held = last is not None or stay.reason in _NOT_OFFERED
        return has_nothing and has_waited and was_held
    return has_nothing or record.missed_kwh.get("car", 0.0) < _NOT_STARTED_KWH
