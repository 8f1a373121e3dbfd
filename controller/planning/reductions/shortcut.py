"""Least cost under one limit, from a far smaller program whose answer is checked to be optimal.

Slots that are too expensive to matter are left out, and a *run* of slots at one price becomes one.
Where the answer shows that either mattered, it is undone and the program solved again.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controller.model.time import Floats
from controller.planning.problem import Problem
from controller.planning.program.bounds import Bounds

Minimise = Callable[[Any, list[Any]], float | None]

_TOLERANCE_KW = 1e-6
_TOLERANCE_PER_KWH = 1e-9


def is_plain(problem: Problem) -> bool:
    """One limit, one price for all, and nothing else in the goal."""
    extras = (problem.nudge_per_kwh, problem.peak, problem.solar)
    return (
        len(problem.room) == 1
        and all(extra is None for extra in extras)
        and bool((problem.loading == 1).all())
        and not any(job.expected or job.cost_cap is not None for job in problem.jobs)
    )


class Shortcut:
    """For a problem that `is_plain`. Rates and needs here are those above the lowest rates."""

    def __init__(self, problem: Problem, bounds: Bounds, minimise: Minimise) -> None:
        self._minimise = minimise
        self._problem, self._lowest_kw = problem, bounds.lowest_kw
        self._most_kw = bounds.highest_kw - bounds.lowest_kw
        self._most_kwh = self._most_kw * problem.hours
        self._room_kw = (problem.room[0] - bounds.lowest_kw.sum(axis=0)).clip(0)
        need_kwh = problem.column("need_kwh") - (bounds.lowest_kw * problem.hours).sum(axis=1)
        self._need_kwh = need_kwh.clip(0, self._most_kwh.sum(axis=1))

    def power_kw(self) -> Floats | None:
        """The cheapest rates, jobs by slots. None if the limit leaves a car short."""
        problem = self._problem
        price, possible = problem.price_per_kwh, self._most_kw > 0
        if self._need_kwh.sum() > self._room_kw @ problem.slot_hours or not self._need_kwh.any():
            return None
        starts = np.append(True, (np.diff(price) != 0) | (np.diff(problem.slot_hours) != 0))
        used = possible & self._cheap_enough(starts)
        while True:
            runs = _Runs(starts, used & problem.whole_slots, self._most_kw)
            answer = self._solve(runs, used)
            # A slot that was left out is of no use to a car whose last kWh costs less.
            left_out_per_kwh = np.where(possible & ~used, price, np.inf).min(axis=1)
            if answer is None or (answer[1] > left_out_per_kwh + _TOLERANCE_PER_KWH).any():
                if np.array_equal(used, possible):
                    return None
                used = possible
                continue
            power_kw, overfull = runs.spread(answer[0], self._room_kw)
            if not overfull.any():
                return power_kw + self._lowest_kw
            starts = starts | overfull

    def _cheap_enough(self, starts: Any) -> Any:
        """A guess: the runs that the fleet could fill, and beyond those enough for each car."""
        problem, firsts = self._problem, np.flatnonzero(starts)
        order = np.argsort(problem.price_per_kwh[firsts], kind="stable")
        most_kwh = np.add.reduceat(self._most_kwh, firsts, axis=1)[:, order]
        room_kwh = np.add.reduceat(self._room_kw * problem.slot_hours, firsts)[order]
        filled = np.cumsum(np.minimum(room_kwh, most_kwh.sum(axis=0))) <= self._need_kwh.sum()
        sure_kwh = most_kwh * ~filled
        cheap = np.cumsum(sure_kwh, axis=1) - sure_kwh <= self._need_kwh[:, None]
        return cheap[:, np.argsort(order)[np.cumsum(starts) - 1]]

    def _solve(self, runs: "_Runs", used: Any) -> tuple[Floats, Floats] | None:
        """Rates, with a merged run's total in its first slot, and each car's marginal price."""
        problem, merged = self._problem, runs.merged[:, runs.of_slot]
        job, slot = np.nonzero(used & (runs.starts | ~merged))
        run, hours, own = runs.of_slot[slot], problem.hours[job, slot], ~merged[job, slot]
        most_kw = self._most_kw[job, slot] * np.where(own, 1, runs.lengths[run])
        rates_kw, cells = cp.Variable(len(job), bounds=[0 * most_kw, most_kw]), np.arange(len(job))
        by_job = sparse.csr_array((hours, (job, cells)), (len(problem.jobs), len(job)))
        served = by_job @ rates_kw == self._need_kwh
        # One row for each run, and one for each slot with the cells that are its own.
        room_kw = np.append(np.add.reduceat(self._room_kw, runs.firsts), self._room_kw)
        rows, columns = np.append(run, len(runs.firsts) + slot[own]), np.append(cells, cells[own])
        load = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(room_kw), len(job)))
        binding = load @ most_kw > room_kw
        fitting = [load[binding] @ rates_kw <= room_kw[binding]] if binding.any() else []
        cost = (hours * problem.price_per_kwh[slot]) @ rates_kw
        if self._minimise(cost, [served, *fitting]) is None:
            return None
        power_kw = np.zeros_like(problem.hours)
        power_kw[job, slot] = np.clip(rates_kw.value, 0, most_kw)
        return power_kw, -np.ravel(served.dual_value)


class _Runs:
    """A car that can use all slots of a run alike has one variable for them."""

    def __init__(self, starts: Any, whole: Any, most_kw: Floats) -> None:
        self.starts, self._most_kw = starts, most_kw
        self.firsts, self.of_slot = np.flatnonzero(starts), np.cumsum(starts) - 1
        self.lengths = np.bincount(self.of_slot)
        alike = whole & (most_kw == most_kw[:, self.firsts[self.of_slot]])
        self.merged = np.logical_and.reduceat(alike, self.firsts, axis=1) & (self.lengths > 1)

    def spread(self, totals_kw: Floats, room_kw: Floats) -> tuple[Floats, Any]:
        """Rates for every slot, and which slots lie in runs where they do not fit."""
        power_kw = np.where(self.merged[:, self.of_slot], 0.0, totals_kw)
        free_kw = room_kw - power_kw.sum(axis=0)
        sharing = self.merged & (totals_kw[:, self.firsts] > 0)
        for run in np.flatnonzero(sharing.any(axis=0)):
            first, cars = self.firsts[run], np.flatnonzero(sharing[:, run])
            slots = slice(first, first + self.lengths[run])
            power_kw[cars, slots] = _longest_first(
                totals_kw[cars, first], self._most_kw[cars, first], free_kw[slots]
            )
        overfull = power_kw.sum(axis=0) > room_kw + _TOLERANCE_KW
        failed = np.logical_or.reduceat(overfull, self.firsts) & (self.lengths > 1)
        return power_kw, failed[self.of_slot]


def _longest_first(totals_kw: Floats, most_kw: Floats, free_kw: Floats) -> Floats:
    """Cars by slots. Each car gets its total, even where that takes more than is free."""
    rates_kw, left_kw = np.zeros((len(totals_kw), len(free_kw))), totals_kw.copy()
    for done, slot in enumerate(np.argsort(-free_kw, kind="stable"), start=1):
        must_kw = np.maximum(left_kw - (len(free_kw) - done) * most_kw, 0.0)
        order = np.argsort(-left_kw / most_kw, kind="stable")
        may_kw = (np.minimum(left_kw, most_kw) - must_kw)[order]
        spare_kw = free_kw[slot] - must_kw.sum() - (np.cumsum(may_kw) - may_kw)
        rates_kw[order, slot] = must_kw[order] + np.minimum(np.maximum(spare_kw, 0.0), may_kw)
        left_kw -= rates_kw[:, slot]
    return rates_kw
