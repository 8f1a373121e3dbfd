"""Schedules that need no solver: unregulated charging, and least laxity first."""

from collections.abc import Callable

import numpy as np

from controller.model.time import HOUR_S, Floats
from controller.model.wiring import POWER_LIMIT
from controller.planning.problem import Problem, Schedule


def baseline(problem: Problem) -> Schedule:
    """First come, first served, each at the highest rate that car, wiring and need allow."""
    arrivals_s = problem.column("arrival_s")
    return _fill(problem, lambda _left_kwh: arrivals_s)


def least_laxity(problem: Problem) -> Schedule:
    departures_s, max_kw = problem.column("departure_s"), problem.column("max_kw")
    return _fill(problem, lambda left_kwh: departures_s - left_kwh / max_kw * HOUR_S)


def _fill(problem: Problem, rank: Callable[[Floats], Floats]) -> Schedule:
    power_kw = np.zeros_like(problem.hours)
    left_kwh = problem.column("need_kwh") * (1 - problem.column("expected"))
    spent = np.zeros(len(problem.jobs))
    for slot, price in enumerate(problem.price_per_kwh):
        hours = problem.hours[:, slot]
        room = problem.room[:, slot].tolist()
        waiting = np.flatnonzero((hours > 0) & (left_kwh > 1e-9))
        for index in waiting[np.argsort(rank(left_kwh)[waiting], kind="stable")]:
            if room[POWER_LIMIT] <= 0:
                break
            job = problem.jobs[index]
            rate_kw = min(
                job.max_kw,
                left_kwh[index] / hours[index],
                *(room[loading.limit] / loading.per_kw for loading in job.loadings),
            )
            if job.cost_cap is not None and price > 0:
                rate_kw = min(rate_kw, (job.cost_cap - spent[index]) / price / hours[index])
            if rate_kw <= 0:
                continue
            power_kw[index, slot] = rate_kw
            left_kwh[index] -= rate_kw * hours[index]
            spent[index] += rate_kw * hours[index] * price
            for loading in job.loadings:
                room[loading.limit] -= rate_kw * loading.per_kw
    return Schedule.without_regulation(problem, power_kw)
