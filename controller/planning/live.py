"""One planning round for the cars that are connected now. Runs in a worker process."""

from dataclasses import dataclass, replace

import numpy as np

from controller.model.options import LiveOptions, Objective, Scheme
from controller.model.time import Floats
from controller.planning.greedy import baseline
from controller.planning.optimum import cap_amount, optimum
from controller.planning.problem import SHORT_KWH, Job, Problem, Schedule
from controller.planning.reductions.merging import merge_slots

# Later plans refine the fair shares, so one plan settles only the lowest two levels.
_FAIR_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class PlanRequest:
    number: int
    problem: Problem
    options: LiveOptions
    free: tuple[int, ...]
    """The jobs to plan. The others keep their rows of `kept`, unless a new car would be short."""
    kept: Schedule
    spent: float = 0.0
    """What these cars have cost so far."""
    whole_stays: Problem | None = None
    """The same cars from their arrivals on, where the cost cap is their unregulated cost."""
    expected: tuple[Job, ...] = ()
    past: Problem | None = None
    """Recent weeks, whose lowest possible peak predicts what this month will need anyway."""


@dataclass(frozen=True, eq=False)
class PlanReply:
    number: int
    planned: tuple[int, ...]
    """The jobs that have new rates; the rows below follow this order."""
    power_kw: Floats
    up_kw: Floats
    down_kw: Floats
    warnings: tuple[str, ...] = ()
    needed_peak_kw: float | None = None


@dataclass(frozen=True)
class PlanFailed:
    number: int
    cause: str


def solve(request: PlanRequest) -> PlanReply:
    needed_peak_kw, peak = None, request.problem.peak
    if request.past is not None and peak is not None:
        needed_peak_kw = _best_peak_kw(request.past, request.options)
        paid_for_kw = np.maximum(peak.paid_for_kw, needed_peak_kw)
        problem = replace(request.problem, peak=replace(peak, paid_for_kw=paid_for_kw))
        request = replace(request, problem=problem)

    everyone = tuple(range(len(request.problem.jobs)))
    planned = request.free
    schedule = _plan(request, planned)
    if request.options.rescue and planned != everyone and _has_avoidable_shortfall(schedule):
        planned = everyone
        schedule = _plan(request, planned)
    return PlanReply(
        request.number,
        planned,
        schedule.power_kw[: len(planned)],
        schedule.up_kw[: len(planned)],
        schedule.down_kw[: len(planned)],
        tuple(schedule.warnings),
        needed_peak_kw,
    )


def _best_peak_kw(past: Problem, options: LiveOptions) -> float:
    schedule = optimum(past, solver=options.solver, fair_rounds=0)
    base_kw = past.peak.base_kw if past.peak else 0.0
    return float((schedule.slot_kwh.sum(axis=0) / past.slot_hours + base_kw).max())


def _has_avoidable_shortfall(schedule: Schedule) -> bool:
    problem = schedule.problem
    alone_kwh = problem.column("max_kw") * problem.hours.sum(axis=1)
    possible_kwh = np.minimum(problem.column("need_kwh"), alone_kwh)
    return bool(np.any(schedule.energy_kwh < possible_kwh - SHORT_KWH))


def _plan(request: PlanRequest, free: tuple[int, ...]) -> Schedule:
    options, problem, spent = request.options, request.problem, request.spent
    if len(free) < len(problem.jobs):
        problem, kept_cost = _in_the_room_left(request, list(free))
        spent += kept_cost
    elif request.expected:
        nudges = problem.nudge_per_kwh
        problem = replace(
            problem,
            jobs=problem.jobs + request.expected,
            nudge_per_kwh=None
            if nudges is None
            else np.pad(nudges, [(0, len(request.expected)), (0, 0)]),
        )
    if options.scheme is Scheme.BASELINE:
        return baseline(problem)
    cap, merge = None, options.merge_slots
    if options.objective is Objective.REVENUE:
        unregulated = baseline(request.whole_stays).costs.sum() if request.whole_stays else 0.0
        cap = cap_amount(options.cost_cap, unregulated, spent)
        merge &= problem.market is not None
    merged, slots = merge_slots(problem) if merge else (problem, slice(None))
    best = optimum(merged, options.objective, cap, options.solver, _FAIR_ROUNDS)
    return Schedule(
        problem,
        best.power_kw[:, slots],
        best.up_kw[:, slots],
        best.down_kw[:, slots],
        best.warnings,
    )


def _in_the_room_left(request: PlanRequest, rows: list[int]) -> tuple[Problem, float]:
    """The problem of these jobs alone, and what the plans of the others cost."""
    whole, is_kept = request.problem, np.ones((len(request.problem.jobs), 1))
    is_kept[rows] = 0.0
    kept = replace(
        request.kept,
        power_kw=request.kept.power_kw * is_kept,
        down_kw=request.kept.down_kw * is_kept,
    )
    kept_kw, peak, solar = kept.power_kw.sum(axis=0), whole.peak, whole.solar
    jobs, imbalance_a = tuple(whole.jobs[row] for row in rows), whole.imbalance_room_a
    if whole.market is not None:
        # The pool's bands are planned for all cars at once.
        jobs = tuple(replace(job, sells_until_s=0.0) for job in jobs)
    if imbalance_a is not None:
        imbalance_a = np.maximum(imbalance_a - whole.imbalance @ kept.power_kw, 0.0)
    problem = replace(
        whole,
        jobs=jobs,
        imbalance_room_a=imbalance_a,
        room=np.maximum(whole.room - kept.reserved, 0.0),
        nudge_per_kwh=None if whole.nudge_per_kwh is None else whole.nudge_per_kwh[rows],
        peak=peak and replace(peak, base_kw=peak.base_kw + kept_kw),
        solar=solar and replace(solar, surplus_kw=np.maximum(solar.surplus_kw - kept_kw, 0.0)),
        market=None,
    )
    return problem, float(kept.costs.sum())
