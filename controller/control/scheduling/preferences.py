"""Preferences that steer a live plan like prices, but are not billed."""

import numpy as np

from controller.control.stays.stay import Stay
from controller.model.options import LiveOptions
from controller.model.time import HOUR_S, Floats, Now
from controller.planning.problem import Problem

# As shares of the spread of prices. The first two only break ties.
_EARLIER_PER_HOUR = 2e-4
_KEEP_RUNNING = 2e-3
_OVERRIDES_PRICE = 2.0
_WORTH_OF_ENERGY = 10.0
_AT_ONCE_OVER_ENERGY = 8.0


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
    worth_of_energy = _WORTH_OF_ENERGY + peak_per_kw / problem.price_spread
    for row, (stay, job) in enumerate(zip(stays, problem.jobs, strict=True)):
        wish = stay.record.wish
        if stay.earliness_s is not None and not wish.departure_guessed:
            # Energy planned for a slot is lost if the driver has gone by then.
            before_s = job.departure_s - np.minimum(ends_s, job.departure_s)
            stayed = np.searchsorted(stay.earliness_s, before_s + 60) / len(stay.earliness_s)
            nudges[row] += worth_of_energy * (1 - stayed)
        at_once_kwh = wish.immediate_kwh - stay.delivered_kwh(now)
        at_once_kwh = job.need_kwh if wish.charge_now else at_once_kwh
        if at_once_kwh > 0:
            done_s = now.utc_s + at_once_kwh / job.max_kw * HOUR_S
            # Whole slots only, or the plan would go on at any price after the minimum is reached.
            at_once = (ends_s <= done_s).astype(float) + wish.charge_now * (starts_s < done_s)
            nudges[row] -= _AT_ONCE_OVER_ENERGY * worth_of_energy * at_once
    return np.asarray(nudges * problem.price_spread)
