"""Checks a solver's answer against the limits, and trims its rounding errors."""

import numpy as np

from controller.model.time import Floats
from controller.planning.problem import Problem, Schedule
from controller.planning.program.bounds import Bounds, tightest_share

_TOLERANCE = 1e-4
_NEGLIGIBLE_KW = 1e-6


class BrokenLimit(Exception):
    """A solution is off by more than rounding."""


def checked_schedule(
    problem: Problem, bounds: Bounds, power_kw: Floats, down_kw: Floats, *, regulation: bool
) -> Schedule:
    """A schedule that keeps the wiring's and the cars' limits exactly, or `BrokenLimit`."""
    if not (np.isfinite(power_kw).all() and np.isfinite(down_kw).all()):
        raise BrokenLimit("a rate is not a number")
    need_kwh = problem.column("need_kwh")
    caps = np.array([np.inf if job.cost_cap is None else job.cost_cap for job in problem.jobs])
    cost_per_kw = problem.hours * problem.price_per_kwh
    caps = np.maximum(caps, (bounds.lowest_kw * np.maximum(cost_per_kw, 0.0)).sum(axis=1))
    _require(bounds.lowest_kw, power_kw, "a car's lowest rate")
    _require(power_kw + down_kw, bounds.highest_kw, "a car's highest rate")
    _require(-down_kw, np.zeros_like(down_kw), "regulation down")
    _require(problem.loading @ (power_kw + down_kw), problem.room, "the wiring")
    if problem.imbalance_room_a is not None:
        room_a = np.maximum(problem.imbalance_room_a, problem.imbalance @ bounds.lowest_kw)
        _require(problem.imbalance @ power_kw, room_a, "the limit between phases")
    _require((power_kw * problem.hours).sum(axis=1), need_kwh, "a car's need")
    _require((power_kw * cost_per_kw).sum(axis=1), caps, "a driver's cost cap")

    power_kw = np.clip(power_kw, bounds.lowest_kw, bounds.highest_kw)
    power_kw = _within(problem, np.where(power_kw < _NEGLIGIBLE_KW, 0.0, power_kw), problem.room)
    if not regulation:
        return Schedule.without_regulation(problem, power_kw)

    left_kwh = need_kwh[:, None] - np.cumsum(power_kw * problem.hours, axis=1)
    most_down_kw = np.minimum(bounds.highest_kw - power_kw, left_kwh / problem.slot_hours)
    _require(down_kw * problem.slot_hours, np.maximum(left_kwh, 0.0), "the energy left to draw")
    down_kw = np.minimum(down_kw, most_down_kw) * problem.sellable
    down_kw = np.where(down_kw < _NEGLIGIBLE_KW, 0.0, down_kw)
    down_kw = _within(problem, down_kw, problem.room - problem.loading @ power_kw)
    up_kw = np.maximum(power_kw - bounds.lowest_kw, 0.0) * problem.sellable
    return Schedule(problem, power_kw, up_kw, down_kw)


def _require(value: Floats, most: Floats, what: str) -> None:
    if np.any(value > most + _TOLERANCE * np.maximum(1.0, np.abs(most))):
        raise BrokenLimit(f"its answer breaks {what}")


def _within(problem: Problem, rates_kw: Floats, room: Floats) -> Floats:
    load, room = problem.loading @ rates_kw, np.maximum(room, 0.0)
    fitting = np.divide(room, load, out=np.ones_like(load), where=load > room)
    return rates_kw * tightest_share(problem, fitting)
