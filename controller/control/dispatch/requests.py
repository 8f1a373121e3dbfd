"""What each car should get now if there is room: its plan, adjusted for urgency."""

from controller.control.dispatch.car_rules import suit_to_car
from controller.control.dispatch.power_request import PowerRequest
from controller.control.stays.stay import Stay
from controller.model.commands import Reason
from controller.model.options import LiveOptions, Scheme
from controller.model.time import HOUR_S, Now

# Slack credited to a car for running, so that near-equal cars do not swap at every reading.
_HYSTERESIS_S = 900.0
_ON_PLAN_KWH = 0.03
_PROVEN_SHARE = 0.9
_PRECONDITIONING_S = HOUR_S
_STOPPED_BEFORE_PRECONDITIONING_S = 600.0
_PRECONDITIONING_SHARE_OF_BATTERY = 0.02


def request_of(
    stay: Stay, options: LiveOptions, lacks_plan: bool, price: float, now: Now
) -> PowerRequest:
    """Changes nothing that it is given."""
    wish, most_kw, offer_kw = stay.record.wish, stay.connection.max_kw, stay.offers.kw
    delivered_kwh = stay.delivered_kwh(now)
    remaining_kwh = stay.left_after_kwh(delivered_kwh)
    usable_kw = stay.usable_kw
    slack_s = wish.departure_s - now.utc_s - remaining_kwh / usable_kw * HOUR_S
    capped = wish.cost_cap is not None
    at_once = wish.charge_now or delivered_kwh < wish.immediate_kwh

    if capped and price > 0 and _has_reached_cap(stay, delivered_kwh, price):
        request = PowerRequest(stay, 0.0, Reason.COST_CAP if remaining_kwh else Reason.COMPLETE)
    elif not remaining_kwh:
        goes_on = wish.need_guessed or (wish.need_kwh > 0 and stay.site.rules.charge_past_demand)
        goes_on = goes_on or _may_precondition(stay, delivered_kwh, now)
        request = PowerRequest(stay, 0.0, Reason.COMPLETE, most_kw * goes_on)
    elif at_once:
        request = PowerRequest(stay, most_kw, Reason.CHARGE_NOW, urgent=True)
    elif now.utc_s >= wish.departure_s:
        request = PowerRequest(stay, 0.0, Reason.LIMIT, most_kw, Reason.OVERSTAY)
    else:
        request = _from_plan(stay, usable_kw, options, lacks_plan, now)
        if request.planned_kw is None:
            request.planned_kw = request.due_kw
        if not capped:
            _guard_departure(request, remaining_kwh, slack_s, options, now)
            _prove_rate(request, remaining_kwh, options, now)

    suit_to_car(request, remaining_kwh, now)

    if stay.guesses.outlook is not None:
        slack_s = (
            stay.guesses.outlook.slack_s
            if wish.need_guessed
            else min(slack_s, stay.guesses.outlook.slack_s)
        )
    credit_s = _HYSTERESIS_S * (offer_kw / most_kw + bool(offer_kw and stay.connection.min_kw))
    # Cars that are done or overdue have no deadline left to meet, so they queue last.
    has_deadline = remaining_kwh > 0 and (now.utc_s < wish.departure_s or at_once)
    request.rank = (
        stay.timeline.is_silent(now.steady_s),
        not remaining_kwh,
        stay.acceptance.is_idle and not request.due_kw,
        not has_deadline,
        -stay.priority,
        not at_once,
        not request.out_of_time or options.scheme is Scheme.BASELINE,
        stay.record.arrival_s if options.scheme is Scheme.BASELINE else slack_s - credit_s,
    )
    return request


def request_at_shutdown(stay: Stay) -> PowerRequest:
    """Nobody will watch the meter from here on, so every car moves to its fallback."""
    return PowerRequest(stay, stay.offers.fallback_kw, Reason.SHUTDOWN)


def _has_reached_cap(stay: Stay, delivered_kwh: float, price: float) -> bool:
    bill, cap = stay.record.bill, stay.record.wish.cost_cap
    return cap is not None and bill.cost + (delivered_kwh - bill.energy_kwh) * price + 1e-9 >= cap


def _may_precondition(stay: Stay, delivered_kwh: float, now: Now) -> bool:
    """A car may heat its cabin before it leaves. That looks like charging, so it is bounded."""
    wish, offers, most_kwh = stay.record.wish, stay.offers, stay.site.rules.preconditioning_kwh
    if abs(wish.departure_s - now.utc_s) > _PRECONDITIONING_S or not wish.need_kwh:
        return False
    if wish.target_soc is not None and wish.battery_kwh is not None:
        most_kwh = min(most_kwh, _PRECONDITIONING_SHARE_OF_BATTERY * wish.battery_kwh)
    if offers.kw:
        has_stopped = stay.was_started_when_complete
    else:
        has_stopped = now.steady_s - offers.switched_s >= _STOPPED_BEFORE_PRECONDITIONING_S
    return has_stopped and delivered_kwh < wish.need_kwh + most_kwh - 0.1


def _from_plan(
    stay: Stay, usable_kw: float, options: LiveOptions, lacks_plan: bool, now: Now
) -> PowerRequest:
    plan, most_kw = stay.record.plan, stay.connection.max_kw
    if options.scheme is Scheme.BASELINE:
        return PowerRequest(stay, most_kw, Reason.PLAN)
    if lacks_plan:
        return PowerRequest(stay, most_kw, Reason.NO_PLAN)
    if plan is None:
        return PowerRequest(stay, 0.0, Reason.AWAITING_PLAN)
    planned_kw = plan.power_at_kw(now.utc_s)
    if planned_kw < 0.005:
        return PowerRequest(stay, 0.0, Reason.WAITING)
    offer_kw = min(planned_kw / stay.acceptance.share, most_kw)
    if planned_kw >= min(usable_kw, stay.planned_max_kw) - 0.005:
        # Offer all that it might take, or a car that could speed up again never shows it.
        return PowerRequest(stay, most_kw, Reason.PLAN, planned_kw=offer_kw)
    return PowerRequest(stay, offer_kw, Reason.PLAN)


def _guard_departure(
    request: PowerRequest, remaining_kwh: float, slack_s: float, options: LiveOptions, now: Now
) -> None:
    """Asks for more than the plan where following it might leave the car short."""
    stay = request.stay
    plan, most_kw = stay.record.plan, stay.connection.max_kw
    request.urgent = slack_s <= options.finish_early_minutes * 60
    request.out_of_time = request.urgent and not stay.record.wish.need_guessed
    if plan is None:
        if request.urgent:
            request.spare_kw, request.spare_reason = most_kw, Reason.URGENT
        return
    if stay.guesses.outlook is not None and not stay.guesses.outlook.safe_wait_s:
        request.due_kw, request.reason, request.urgent = most_kw, Reason.PLAN, True
    elif plan.shortfall_kwh > 0 or request.urgent:
        request.on_plan = remaining_kwh < plan.energy_after_kwh(now.utc_s) + _ON_PLAN_KWH
        request.spare_kw = most_kw
        request.spare_reason = Reason.SPARE_ROOM if request.on_plan else Reason.URGENT
    elif now.utc_s < stay.planned_slot.scarce_until_s and (
        stay.connection.min_kw or stay.guesses.outlook
    ):
        # What rounding or a full car leaves of a full slot would be missed later.
        request.spare_kw = most_kw


def _prove_rate(
    request: PowerRequest, remaining_kwh: float, options: LiveOptions, now: Now
) -> None:
    """Starts a car while it could still finish at the rate that it has shown."""
    stay, plan, proven_kw = request.stay, request.stay.record.plan, request.stay.proven_kw
    if plan is None or proven_kw >= _PROVEN_SHARE * stay.planned_max_kw:
        return
    ready_s = stay.record.wish.departure_s - options.finish_early_minutes * 60
    if remaining_kwh <= proven_kw * (ready_s - options.slot_s - now.utc_s) / HOUR_S:
        return
    planned_kw = max(plan.power_kw[plan.index(now.utc_s) or 0 :], default=0.0)
    request.proves_rate = proven_kw < _PROVEN_SHARE * min(planned_kw, stay.usable_kw)
    if request.proves_rate and request.due_kw < planned_kw:
        request.due_kw = min(planned_kw / stay.acceptance.share, stay.connection.max_kw)
        request.reason = Reason.PLAN
