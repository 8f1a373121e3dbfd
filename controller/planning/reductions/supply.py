"""The energies that the connected cars can get, in a smaller program that ignores prices.

Alike cars that are all there at the start share one rate for the early part of their stays, and
draw on what it has gathered so far. That is a relaxation: it lets a car pass its own rate early on.
So a split that is found here is the true one if the whole program can deliver it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from controller.planning.problem import Problem
from controller.planning.program.bounds import Bounds
from controller.planning.program.linear_program import Program

# These two affect the solving time, not the split.
_OWN_SLOTS_IN_NEEDS = 1.0
_FEWEST_POOLED_CELLS = 1_000


class Supply(NamedTuple):
    energy_kwh: Any
    constraints: list[Any]
    expected_kwh: Any
    """The expected cars' energy, each by its worth in a shortage. None if none has any."""


def whole_supply(problem: Problem, bounds: Bounds) -> Supply:
    program = Program(problem, bounds, _counts(problem)[:, None])
    return _supply(program, program.energy_kwh(program.present), [])


def _counts(problem: Problem) -> Any:
    """By job: it has a part in a shortage."""
    return np.array([not job.expected or job.worth_in_shortage > 0 for job in problem.jobs])


def _supply(program: Program, energy_kwh: Any, constraints: list[Any]) -> Supply:
    worth = program.problem.column("worth_in_shortage")
    constraints = program.constraints + constraints
    if not len(jobs := np.flatnonzero(worth)):
        return Supply(energy_kwh, constraints, None)
    likely_kwh = (program.need_kwh * program.problem.column("likely_share"))[jobs]
    expected_kwh = program.energy_kwh(jobs)
    return Supply(
        energy_kwh, [*constraints, expected_kwh <= likely_kwh], worth[jobs] @ expected_kwh
    )


def pooled_supply(problem: Problem, bounds: Bounds) -> Supply | None:
    """None if it would hardly be smaller."""
    is_pooled = _early_cells(problem, bounds)
    if np.count_nonzero(is_pooled) < _FEWEST_POOLED_CELLS:
        return None
    cars = np.flatnonzero(is_pooled.any(axis=1))
    wiring = np.vstack([problem.loading, problem.imbalance])[:, cars]
    _, firsts, kind = np.unique(wiring, axis=1, return_index=True, return_inverse=True)
    of_kind = sparse.csr_array((np.ones(len(cars)), (kind, cars)), (len(firsts), len(problem.jobs)))
    pools_kw = of_kind @ (bounds.highest_kw * is_pooled)
    pools = tuple(
        replace(problem.jobs[car], departure_s=problem.edges_s[-1]) for car in cars[firsts]
    )
    is_own = ~is_pooled & _counts(problem)[:, None]
    program = Program(
        problem.with_jobs(problem.jobs + pools),
        Bounds(
            np.vstack([bounds.lowest_kw, np.zeros_like(pools_kw)]),
            np.vstack([bounds.highest_kw, pools_kw]),
            [],
        ),
        np.vstack([is_own, pools_kw > 0]),
    )

    # A pool's stock grows with its rate, and each car takes its part after its last pooled slot.
    cells = np.flatnonzero(program.job >= len(problem.jobs))
    pool = program.job[cells] - len(problem.jobs)
    last = np.searchsorted(pool, kind) + is_pooled[cars].sum(axis=1) - 1
    most_kwh = (bounds.highest_kw * problem.hours * is_pooled).sum(axis=1)[cars]
    taken_kwh = cp.Variable(len(cars), bounds=[0 * most_kwh, most_kwh])
    stock_kwh = cp.Variable(len(cells), nonneg=True)
    ones, takers, shape = np.ones(len(cars)), np.arange(len(cars)), (len(cells), len(cells))
    carried = sparse.diags_array((pool[1:] == pool[:-1]).astype(float), offsets=-1, shape=shape)
    taken = sparse.csr_array((ones, (last, takers)), (len(cells), len(cars)))
    gathered_kwh = cp.multiply(program.hours[cells], program.power_kw[cells])
    grown_kwh = (sparse.eye_array(len(cells)) - carried) @ stock_kwh
    present = program.present[: -len(pools)]
    to_cars = sparse.csr_array((ones, (cars, takers)), (len(problem.jobs), len(cars)))[present]
    return _supply(
        program,
        program.energy_kwh(present) + to_cars @ taken_kwh,
        [grown_kwh == gathered_kwh - taken @ taken_kwh],
    )


def _early_cells(problem: Problem, bounds: Bounds) -> Any:
    """Jobs by slots: from the first slot on, while a car could still take its whole need later."""
    most_kwh = bounds.highest_kw * problem.hours
    later_kwh = most_kwh.sum(axis=1, keepdims=True) - most_kwh.cumsum(axis=1)
    is_plain = [not job.expected and job.cost_cap is None for job in problem.jobs]
    is_early = later_kwh > _OWN_SLOTS_IN_NEEDS * problem.column("need_kwh")[:, None]
    is_early &= problem.whole_slots & (most_kwh > 0) & (bounds.lowest_kw == 0)
    return np.logical_and.accumulate(is_early, axis=1) & np.array(is_plain)[:, None]
