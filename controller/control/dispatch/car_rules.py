"""Suiting a request to the car: what it takes, whether it sleeps, and how often it may pause."""

import math

from controller.control.dispatch.power_request import PowerRequest
from controller.control.estimation.acceptance import SURE_START_A
from controller.control.estimation.measurement import STANDBY_KW
from controller.control.stays.stay import Stay
from controller.model.commands import Reason
from controller.model.time import HOUR_S, Now

_FREE_SHORT_RUNS = 1
_WORTH_A_RESTART_KW = 1.4
_FIRST_BACK_OFF_S = 30.0
_LONGEST_BACK_OFF_S = 3600.0
_LONGEST_BACK_OFF_WHEN_WAKING_S = 60.0
_WORTH_A_START_SHARE = 0.1


def suit_to_car(request: PowerRequest, remaining_kwh: float, now: Now) -> None:
    """Changes only the request."""
    stay = request.stay
    if stay.acceptance.is_idle and (request.due_kw or request.spare_kw):
        _wake(request, remaining_kwh, now)
    elif request.reason is not Reason.COST_CAP:
        if stay.connection.min_kw:
            _apply_pause_rules(request, remaining_kwh, now)
        _fit_to_car(request, now)
        if stay.connection.imbalance and not stay.phases_known:
            request.shows_phases = stay.record.highest_seen_kw <= STANDBY_KW
    if not stay.offers.kw and stay.offers.short_runs > _FREE_SHORT_RUNS:
        _back_off(request, now)


def may_start(stay: Stay, now: Now) -> bool:
    """True if the pause rules let a paused car start, though it is not urgent."""
    return _has_rested(stay, now) and not (stay.offers.short_runs and stay.timeline.overdraws())


def _has_rested(stay: Stay, now: Now) -> bool:
    return now.steady_s - stay.offers.switched_s >= stay.site.rules.min_pause_minutes * 60


def _fit_to_car(request: PowerRequest, now: Now) -> None:
    """Others come before a rate that this car does not take. It gets enough to start on."""
    acceptance, connection = request.stay.acceptance, request.stay.connection
    useful_kw = acceptance.useful_offer_kw
    if useful_kw < math.inf and max(request.due_kw, request.spare_kw) > useful_kw:
        request.unused_kw = max(request.due_kw, request.spare_kw)
        request.due_kw = min(request.due_kw, useful_kw)
        request.spare_kw = min(request.spare_kw, useful_kw)
    if request.due_kw:
        lowest_kw = acceptance.lowest_useful_kw(connection, now.steady_s)
        request.due_kw = max(request.due_kw, min(lowest_kw, connection.max_kw))


def _wake(request: PowerRequest, remaining_kwh: float, now: Now) -> None:
    """Between attempts to wake it, a sleeping car gets only room that nobody can use."""
    stay, step = request.stay, request.stay.acceptance.wake_step(now.steady_s)
    is_unsure = stay.record.wish.need_guessed or stay.guesses.outlook is not None
    if not remaining_kwh or (is_unsure and stay.seems_full):
        step = "wait"
    most_kw = stay.connection.max_kw
    # A car that has charged is probably full, so others come before all but a start.
    start_kw = (
        min(SURE_START_A / stay.connection.a_per_kw, most_kw) if stay.has_charged else most_kw
    )
    request.due_kw, request.spare_kw = start_kw * (step == "offer"), 0.0
    request.unused_kw = most_kw * (step != "pause")
    request.urgent = request.out_of_time = False
    request.least_kw = min(stay.connection.min_kw or _WORTH_A_RESTART_KW, most_kw) - 1e-6
    if remaining_kwh:
        request.reason = Reason.CAR_LIMIT if step == "wait" else Reason.WAKING


def _back_off(request: PowerRequest, now: Now) -> None:
    """A car that is stopped soon after each start waits ever longer, however urgent it is."""
    stay, offers = request.stay, request.stay.offers
    longest_s = _LONGEST_BACK_OFF_S
    if not stay.timeline.overdraws():
        longest_s = stay.site.rules.min_pause_minutes * 60  # The cause is the base load.
    if request.reason is Reason.WAKING:
        longest_s = min(longest_s, _LONGEST_BACK_OFF_WHEN_WAKING_S)
    wait_s = _FIRST_BACK_OFF_S * 2 ** min(offers.short_runs - _FREE_SHORT_RUNS - 1, 10)
    asked_kw = max(request.due_kw, request.spare_kw, request.unused_kw)
    too_soon = now.steady_s - offers.switched_s < min(wait_s, longest_s)
    if not (asked_kw and too_soon):
        return
    is_needed = request.due_kw or request.spare_kw
    if stay.connection.min_kw or stay.timeline.overdraws() or not is_needed:
        request.due_kw = request.spare_kw = request.unused_kw = 0.0
        request.reason, request.protected = Reason.RESTING, False
    else:
        # A client that takes any rate does not mind a stop, but is not restarted for scraps.
        request.least_kw = min(asked_kw, _WORTH_A_RESTART_KW)


def _is_left_for_later(stay: Stay, now: Now) -> bool:
    """A planned rate below the lowest one is rounded up, unless that would defeat its purpose."""
    plan = stay.record.plan
    if plan is None or (index := plan.index(now.utc_s)) is None:
        return True
    is_tiny = plan.power_kw[index] < _WORTH_A_START_SHARE * stay.connection.min_kw
    is_last = not any(plan.power_kw[index + 1 :])
    return not is_last and (is_tiny or stay.planned_slot.has_surplus)


def _apply_pause_rules(request: PowerRequest, remaining_kwh: float, now: Now) -> None:
    stay = request.stay
    rules, min_kw, plan = stay.site.rules, stay.connection.min_kw, stay.record.plan
    if stay.offers.kw == 0:
        if stay.never_pause and remaining_kwh:
            request.protected = True
        elif not request.urgent and not _has_rested(stay, now):
            if request.due_kw or request.spare_kw:
                request.due_kw, request.spare_kw, request.reason = 0.0, 0.0, Reason.RESTING
        elif (
            0 < request.due_kw < min_kw / 2 and not request.urgent and _is_left_for_later(stay, now)
        ):
            request.due_kw, request.reason = 0.0, Reason.WAITING
    elif remaining_kwh:
        request.protected = (
            stay.never_pause
            or now.steady_s - stay.offers.switched_s < rules.min_run_minutes * 60
            or stay.record.pauses >= rules.max_pauses
        )
        nearly_done = remaining_kwh <= min_kw * rules.min_run_minutes * 60 / HOUR_S
        resumes_soon = plan and plan.power_at_kw(now.utc_s + rules.min_pause_minutes * 60) > 0
        if not request.due_kw and (nearly_done or resumes_soon):
            request.due_kw, request.reason = min_kw, Reason.KEEP_AWAKE
    if request.protected and not request.due_kw:
        request.due_kw, request.reason = min_kw, Reason.KEEP_AWAKE
