"""One planning round for the cars that are connected now. Runs in a worker process."""

from dataclasses import dataclass, replace

import numpy as np

from controller.model.options import LiveOptions, Objective, Scheme
from controller.model.time import Floats
from controller.planning.greedy import baseline
from controller.planning.optimum import cap_amount, optimum
from controller.planning.problem import SHORT_KWH, Problem, Schedule

# Shares settle over successive rounds, so one round need not resolve every level.
_FAIR_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class PlanRequest:
    number: int
    problem: Problem
    options: LiveOptions
    free: tuple[int, ...]
    """The jobs to plan. The others keep their rows of `kept`, unless a newcomer needs rescue."""
    kept: Schedule
    spent: float = 0.0
    """What these cars have cost so far."""
    whole_stays: Problem | None = None
    """The same cars from their arrivals on, where the cost cap is their unregulated cost."""


@dataclass(frozen=True, eq=False)
class PlanReply:
    number: int
    planned: tuple[int, ...]
    """The jobs that have new rates; the rows below follow this order."""
    power_kw: Floats
    up_kw: Floats
    down_kw: Floats
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class PlanFailed:
    number: int
    cause: str


def solve(request: PlanRequest) -> PlanReply:
    everyone = tuple(range(len(request.problem.jobs)))
    planned = request.free
    schedule = _plan(request, planned)
    if request.options.rescue and planned != everyone and _is_squeezed(schedule):
        planned = everyone
        schedule = _plan(request, planned)
    return PlanReply(
        request.number,
        planned,
        schedule.power_kw,
        schedule.up_kw,
        schedule.down_kw,
        tuple(schedule.warnings),
    )


def _is_squeezed(schedule: Schedule) -> bool:
    problem = schedule.problem
    alone_kwh = problem.column("max_kw") * problem.hours.sum(axis=1)
    possible_kwh = np.minimum(problem.column("need_kwh"), alone_kwh)
    return bool(np.any(schedule.energy_kwh < possible_kwh - SHORT_KWH))


def _plan(request: PlanRequest, free: tuple[int, ...]) -> Schedule:
    whole, options, rows = request.problem, request.options, list(free)
    is_kept = np.ones((len(whole.jobs), 1))
    is_kept[rows] = 0.0
    kept = replace(
        request.kept,
        power_kw=request.kept.power_kw * is_kept,
        down_kw=request.kept.down_kw * is_kept,
    )
    problem = replace(
        whole,
        jobs=tuple(whole.jobs[row] for row in rows),
        room=np.maximum(whole.room - kept.reserved, 0.0),
        nudge_per_kwh=None if whole.nudge_per_kwh is None else whole.nudge_per_kwh[rows],
    )
    if options.scheme is Scheme.BASELINE:
        return baseline(problem)
    cap = None
    if options.objective is Objective.REVENUE:
        unregulated = baseline(request.whole_stays).costs.sum() if request.whole_stays else 0.0
        cap = cap_amount(options.cost_cap, unregulated, request.spent + kept.costs.sum())
    return optimum(problem, options.objective, cap, options.solver, _FAIR_ROUNDS)
