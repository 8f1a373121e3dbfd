"""The best schedule for one problem. It always returns one."""

import math

import numpy as np

from controller.model.options import CostCap, Objective, Solver
from controller.planning.greedy import least_laxity
from controller.planning.problem import Problem, Schedule
from controller.planning.program.bounds import Bounds, rate_bounds
from controller.planning.program.check import BrokenLimit

LEAST_COST = -math.inf
"""A cost cap that is always raised to the least possible cost."""
_MOST_CELLS_FOR_ECOS = 3_000


def cap_amount(cost_cap: CostCap, baseline_cost: float, spent: float = 0.0) -> float | None:
    """What is left of a fleet's cap for the problem at hand; None where there is no cap."""
    if cost_cap == "none":
        return None
    if cost_cap == "minimum":
        return LEAST_COST
    return (baseline_cost if cost_cap == "baseline" else cost_cap) - spent


def optimum(
    problem: Problem,
    objective: Objective = Objective.COST,
    cost_cap: float | None = None,
    solver: Solver = Solver.AUTO,
    fair_rounds: int = 64,
) -> Schedule:
    """Tries each solver in turn, and charges by urgency if no answer passes the check.

    Each of the `fair_rounds` settles one level of served share, from the lowest up.
    """
    # CVXPY takes a second to import, which commands that never plan should not pay.
    from controller.planning.program.solvers import SolverFailed
    from controller.planning.program.stages import Stages

    if not problem.hours.any():
        return Schedule.without_regulation(problem, np.zeros_like(problem.hours))

    bounds = rate_bounds(problem)
    warnings, solves = list(bounds.warnings), 0
    for candidate in _solver_order(problem, bounds, objective, solver):
        stages = Stages(problem, bounds, candidate, fair_rounds)
        try:
            schedule = stages.run(objective, cost_cap)
        except (SolverFailed, BrokenLimit) as error:
            warnings.append(f"solver {candidate} failed: {error}")
            solves += stages.solves
            continue
        schedule.warnings = warnings + stages.warnings
        schedule.solves, schedule.solver = solves + stages.solves, candidate.value
        return schedule

    schedule = least_laxity(problem)
    schedule.warnings = [*warnings, "no solver gave a usable plan; cars charge by urgency"]
    schedule.solves = solves
    return schedule


def _solver_order(
    problem: Problem, bounds: Bounds, objective: Objective, chosen: Solver
) -> list[Solver]:
    from controller.planning.reductions.pooling import crowded_slots

    # Simplex answers are mostly on or off, which suits chargers with a lowest current.
    # On blocks of regulation it is also several times faster than the others.
    if objective is Objective.COST or problem.market or problem.column("running_kw").any():
        order = [Solver.HIGHS, Solver.CLARABEL, Solver.ECOS]
    else:
        unpooled = np.delete(problem.hours, crowded_slots(problem, bounds.highest_kw), axis=1)
        order = [Solver.ECOS, Solver.CLARABEL, Solver.HIGHS]
        if np.count_nonzero(unpooled) > _MOST_CELLS_FOR_ECOS:
            order = [Solver.CLARABEL, Solver.ECOS, Solver.HIGHS]
    return sorted(order, key=lambda solver: solver is not chosen)
