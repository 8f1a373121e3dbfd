"""What each car should get now if there is room: its plan, bent by urgency and the pause rules."""

from dataclasses import dataclass

from controller.control.stays.stay import Stay
from controller.model.commands import Reason
from controller.model.options import LiveOptions, Scheme
from controller.model.time import HOUR_S, Now

# Slack credited to a car for running, so that near-equal cars do not swap at every reading.
_HYSTERESIS_S = 900.0


@dataclass(slots=True)
class PowerRequest:
    """Rates are offers, before rounding to whole amperes."""

    stay: Stay
    due_kw: float
    reason: Reason
    rank: tuple[float, ...] = ()
    """Lower is served first."""
    spare_kw: float = 0.0
    """A higher rate to take from room that nobody is due, and the reason for it."""
    spare_reason: Reason = Reason.SPARE_ROOM
    urgent: bool = False
    protected: bool = False
    """The pause rules forbid stopping it."""

    @property
    def outranks_money(self) -> bool:
        unplanned = self.reason in (Reason.NO_PLAN, Reason.KEEP_AWAKE, Reason.REGULATION)
        return self.urgent or self.protected or unplanned or self.spare_reason is Reason.OVERSTAY


def request_of(
    stay: Stay, options: LiveOptions, let_down: bool, price: float, now: Now
) -> PowerRequest:
    wish = stay.record.wish
    remaining_kwh = stay.remaining_kwh(now)
    slack_s = stay.slack_s(remaining_kwh, now)
    most_kw = min(stay.connection.max_kw, stay.acceptance.ceiling_kw)
    capped = wish.cost_cap is not None
    at_once = wish.charge_now or stay.delivered_kwh(now) < wish.immediate_kwh

    if wish.cost_cap is not None and price > 0 and _cost_by_now(stay, price, now) >= wish.cost_cap:
        request = PowerRequest(stay, 0.0, Reason.COST_CAP if remaining_kwh else Reason.COMPLETE)
    elif not remaining_kwh:
        request = PowerRequest(
            stay, 0.0, Reason.COMPLETE, spare_kw=most_kw if wish.need_guessed else 0.0
        )
    elif at_once:
        request = PowerRequest(stay, most_kw, Reason.CHARGE_NOW, urgent=True)
    elif now.utc_s >= wish.departure_s:
        request = PowerRequest(
            stay, 0.0, Reason.LIMIT, spare_kw=most_kw, spare_reason=Reason.OVERSTAY
        )
    else:
        request = _from_plan(stay, most_kw, options, let_down, now)
        request.urgent = slack_s <= options.finish_early_minutes * 60 and not capped
        plan = stay.record.plan
        if request.urgent or (plan is not None and plan.shortfall_kwh > 0 and not capped):
            request.spare_kw, request.spare_reason = most_kw, Reason.URGENT

    if request.due_kw > most_kw:
        request.due_kw, request.reason = most_kw, Reason.CAR_LIMIT
    if stay.connection.min_kw and request.reason is not Reason.COST_CAP:
        _apply_pause_rules(request, remaining_kwh, now)
    if not stay.acceptance.deserves_room(now.steady_s):
        if request.due_kw:
            request.spare_kw, request.due_kw, request.reason = most_kw, 0.0, Reason.CAR_LIMIT
        request.spare_reason, request.urgent, request.protected = Reason.CAR_LIMIT, False, False

    offer_kw = stay.draw.offer_kw
    credit_s = _HYSTERESIS_S * (
        offer_kw / stay.connection.max_kw + bool(offer_kw and stay.connection.min_kw)
    )
    # Cars that are done or overdue have no deadline left to meet, so they queue last.
    has_deadline = remaining_kwh > 0 and (now.utc_s < wish.departure_s or at_once)
    first_come = options.scheme is Scheme.BASELINE
    request.rank = (
        stay.draw.is_silent(now.steady_s),
        not remaining_kwh,
        not has_deadline,
        -stay.priority,
        not at_once,
        stay.record.arrival_s if first_come else slack_s - credit_s,
    )
    return request


def request_at_shutdown(stay: Stay) -> PowerRequest:
    """Nobody will watch the meter from here on, so every car moves to its fallback."""
    return PowerRequest(stay, stay.draw.fallback_kw, Reason.SHUTDOWN)


def _cost_by_now(stay: Stay, price: float, now: Now) -> float:
    bill = stay.record.bill
    return bill.cost + (stay.delivered_kwh(now) - bill.energy_kwh) * price + 1e-9


def _from_plan(
    stay: Stay, most_kw: float, options: LiveOptions, let_down: bool, now: Now
) -> PowerRequest:
    plan = stay.record.plan
    if options.scheme is Scheme.BASELINE:
        return PowerRequest(stay, most_kw, Reason.PLAN)
    if let_down:
        return PowerRequest(stay, most_kw, Reason.NO_PLAN)
    if plan is None:
        return PowerRequest(stay, 0.0, Reason.AWAITING_PLAN)
    planned_kw = plan.power_at_kw(now.utc_s)
    if planned_kw < 0.005:
        return PowerRequest(stay, 0.0, Reason.WAITING)
    if planned_kw >= min(stay.usable_kw, stay.planned_max_kw) - 0.005:
        # Offer all that it might take, or a car that could speed up again never shows it.
        return PowerRequest(
            stay, most_kw, Reason.PLAN if most_kw >= stay.connection.max_kw else Reason.CAR_LIMIT
        )
    return PowerRequest(stay, planned_kw / stay.acceptance.share, Reason.PLAN)


def _apply_pause_rules(request: PowerRequest, remaining_kwh: float, now: Now) -> None:
    stay = request.stay
    rules, min_kw, plan = stay.draw.site.rules, stay.connection.min_kw, stay.record.plan
    since_switch_s = now.steady_s - stay.switched_s
    if stay.draw.offer_kw == 0:
        if stay.never_pause and remaining_kwh:
            request.protected = True
        elif since_switch_s < rules.min_pause_minutes * 60 and not request.urgent:
            if request.due_kw or request.spare_kw:
                request.due_kw, request.spare_kw, request.reason = 0.0, 0.0, Reason.RESTING
        elif 0 < request.due_kw < min_kw / 2 and not request.urgent:
            # A trickle is not worth a start; later plans make up for it.
            request.due_kw, request.reason = 0.0, Reason.WAITING
    elif remaining_kwh:
        request.protected = (
            stay.never_pause
            or since_switch_s < rules.min_run_minutes * 60
            or stay.record.pauses >= rules.max_pauses
        )
        nearly_done = remaining_kwh <= min_kw * rules.min_run_minutes * 60 / HOUR_S
        resumes_soon = plan and plan.power_at_kw(now.utc_s + rules.min_pause_minutes * 60) > 0
        if not request.due_kw and (nearly_done or resumes_soon):
            request.due_kw, request.reason = min_kw, Reason.KEEP_AWAKE
    if request.protected and not request.due_kw:
        request.due_kw, request.reason = min_kw, Reason.KEEP_AWAKE
