"""Running a program on ECOS, HiGHS or Clarabel."""

import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp

from controller.model.options import Solver

_NAMES = {Solver.ECOS: "ECOS", Solver.HIGHS: "HIGHS", Solver.CLARABEL: "CLARABEL"}
_SETTINGS: dict[Solver, dict[str, Any]] = {
    Solver.ECOS: {"max_iters": 300},
    # These programs arrive with nothing left to presolve.
    Solver.HIGHS: {"presolve": "off"},
}
# Simplex breaks ties by random changes of the goal, which it takes back before it ends. Large ones
# are quickest where all cars are tied. They would drown small preferences, and have to be undone.
_PERTURBATION_AMONG_TIES = 100.0
_PERTURBATION_AMONG_PREFERENCES = 0.01


class SolverFailed(Exception):
    """No usable answer, and no proof that there is none."""


def minimise(
    goal: Any, constraints: list[Any], solver: Solver, *, has_preferences: bool = False
) -> float | None:
    """The least value of a linear `goal`, or None if the constraints cannot be met."""
    settings = dict(_SETTINGS.get(solver, {}))
    if solver is Solver.HIGHS:
        settings["dual_simplex_cost_perturbation_multiplier"] = (
            _PERTURBATION_AMONG_PREFERENCES if has_preferences else _PERTURBATION_AMONG_TIES
        )
    program = _solved(goal, constraints, solver, settings)
    if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return float(program.value)
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, "infeasible_or_unbounded"):
        return None
    raise SolverFailed(f"it ended as {program.status}")


def minimise_squares(goal: Any, constraints: list[Any]) -> bool:
    """True if the variables hold a precise optimum. Only Clarabel is quick at such a program."""
    # Refining each step takes a third of the time, and is seldom needed to reach the tolerances.
    for refines in (False, True):
        settings = {"direct_solve_method": "qdldl", "iterative_refinement_enable": refines}
        with suppress(SolverFailed):
            if _solved(goal, constraints, Solver.CLARABEL, settings).status == cp.OPTIMAL:
                return True
    return False


def _solved(
    goal: Any, constraints: list[Any], solver: Solver, settings: dict[str, Any]
) -> cp.Problem:
    program = cp.Problem(cp.Minimize(goal), constraints)
    try:
        with warnings.catch_warnings():
            # Inaccurate answers are judged by our own check of the limits.
            warnings.simplefilter("ignore", UserWarning)
            program.solve(solver=_NAMES[solver], **settings)
    except (cp.SolverError, ValueError, ArithmeticError) as error:
        raise SolverFailed(str(error)) from error
    return program
