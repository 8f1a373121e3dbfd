"""Preferences that steer a live plan like prices, but are not billed."""

import numpy as np
from numpy.typing import NDArray

from controller.control.stays.stay import Stay
from controller.model.options import LiveOptions
from controller.model.time import HOUR_S, Floats, Now
from controller.model.wiring import POWER_LIMIT
from controller.planning.forecast.outlook import Outlook
from controller.planning.live import PlanRequest
from controller.planning.problem import Job, Problem, Schedule

# As shares of the spread of prices. The first two only break ties.
_EARLIER_PER_HOUR = 2e-4
_KEEP_RUNNING = 2e-3
_OVERRIDES_PRICE = 2.0
_WORTH_OF_ENERGY = 10.0
_AT_ONCE_OVER_ENERGY = 8.0
_SLACK_KW = 0.05
_SAVING_FOR_THE_RISK_KWH = 3.5
"""A car takes on all of the accepted risk only if that saves the spread on this much energy."""
_LEAST_RISK = 0.005


def nudges_per_kwh(problem: Problem, stays: list[Stay], options: LiveOptions, now: Now) -> Floats:
    starts_s, ends_s = problem.edges_s[:-1], problem.edges_s[1:]
    departures_s = problem.column("departure_s")[:, None]
    # Cars that leave sooner lean harder towards early, which gives ties one stable order.
    lean = 1 + 1 / (1 + (departures_s - now.utc_s) / HOUR_S / 12)
    nudges = _EARLIER_PER_HOUR * lean * (starts_s - starts_s[0]) / HOUR_S
    nudges[:, 0] -= [_KEEP_RUNNING * bool(stay.offers.kw) for stay in stays]

    margin_starts_s = departures_s - options.finish_early_minutes * 60
    in_margin_s = np.minimum(ends_s, departures_s) - np.maximum(starts_s, margin_starts_s)
    nudges += _OVERRIDES_PRICE * (in_margin_s / HOUR_S > problem.hours / 2)

    peak_per_kw = problem.peak.per_kw if problem.peak else 0.0
    peak_in_spreads = peak_per_kw / problem.price_spread
    worth_of_energy = _WORTH_OF_ENERGY + peak_in_spreads
    for row, (stay, job) in enumerate(zip(stays, problem.jobs, strict=True)):
        wish = stay.record.wish
        if stay.guesses.outlook is not None:
            nudges[row] += _for_waiting(
                stay.guesses.outlook, job, problem.edges_s, options, peak_in_spreads
            )
        at_once_kwh = wish.immediate_kwh - stay.delivered_kwh(now)
        at_once_kwh = job.need_kwh if wish.charge_now else at_once_kwh
        if at_once_kwh > 0:
            done_s = now.utc_s + at_once_kwh / job.max_kw * HOUR_S
            # Whole slots only, or the plan would go on at any price after the minimum is reached.
            at_once = (ends_s <= done_s).astype(float) + wish.charge_now * (starts_s < done_s)
            nudges[row] -= _AT_ONCE_OVER_ENERGY * worth_of_energy * at_once
    return np.asarray(nudges * problem.price_spread)


def avoids_peak(
    schedule: Schedule, unused: Floats, request: PlanRequest, needed_kw: float
) -> NDArray[np.bool_]:
    """By car: it pays more than in a slot where the wiring has room, but the month's peak has none.

    `unused` is the room that the schedule leaves, by limit and slot.
    """
    problem, power_kw = schedule.problem, schedule.power_kw
    if (peak := problem.peak) is None:
        return np.zeros(len(problem.jobs), dtype=np.bool_)
    load_kw = power_kw.sum(axis=0) + peak.base_kw
    level_kw = np.maximum(peak.paid_for_kw, needed_kw)
    np.maximum.at(level_kw, peak.month, load_kw)
    below_peak_kw = level_kw[peak.month] - load_kw
    # Cars that are expected later have been planned for too, though the schedule leaves them out.
    expected_kw = np.zeros_like(load_kw)
    for job in request.expected:
        is_there = (problem.edges_s[1:] > job.arrival_s) & (problem.edges_s[:-1] < job.departure_s)
        expected_kw += job.max_kw * is_there * job.counts_for_peak
    peak_binds = (below_peak_kw < expected_kw + _SLACK_KW) & (
        below_peak_kw < unused[POWER_LIMIT] - _SLACK_KW
    )
    wiring_is_full = (problem.loading > 0).T @ (unused < _SLACK_KW).astype(float) > 0
    margin_s = problem.column("departure_s")[:, None] - request.options.finish_early_minutes * 60
    could_rise = (problem.edges_s[1:] <= margin_s) & ~wiring_is_full & peak_binds
    could_rise &= power_kw < problem.column("max_kw")[:, None] - _SLACK_KW
    dearest = np.where(power_kw > _SLACK_KW, problem.price_per_kwh, -np.inf).max(axis=1)
    cheapest = np.where(could_rise, problem.price_per_kwh, np.inf).min(axis=1)
    return np.asarray(cheapest < dearest - 1e-6)


def _for_waiting(
    outlook: Outlook, job: Job, edges_s: Floats, options: LiveOptions, peak_in_spreads: float
) -> Floats:
    """Energy planned for a slot is lost if the driver has gone by then."""
    done_s = outlook.made_s + job.need_kwh / outlook.rate_kw * HOUR_S
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    # Later slots count by their clock hour, so that they can be merged.
    middles_s[4:] = (middles_s[4:] // HOUR_S + 0.5) * HOUR_S
    risk, is_unsafe = outlook.risk(middles_s - done_s), middles_s > done_s + outlook.safe_wait_s
    in_accepted = np.minimum(risk / max(options.shortfall_risk, _LEAST_RISK), 1.0)
    beyond = is_unsafe * _OVERRIDES_PRICE + risk * (_WORTH_OF_ENERGY * is_unsafe + peak_in_spreads)
    return np.asarray(min(_SAVING_FOR_THE_RISK_KWH / job.need_kwh, 1.0) * in_accepted + beyond)
