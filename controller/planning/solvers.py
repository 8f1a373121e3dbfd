"""Running a linear program on ECOS, HiGHS or Clarabel."""

import warnings
from typing import Any

import cvxpy as cp

from controller.model.options import Solver

_NAMES = {Solver.ECOS: "ECOS", Solver.HIGHS: "HIGHS", Solver.CLARABEL: "CLARABEL"}
_SETTINGS: dict[Solver, dict[str, Any]] = {
    Solver.ECOS: {"max_iters": 300},
    # These programs arrive with nothing left to presolve.
    Solver.HIGHS: {"presolve": "off"},
}
_MOST_CELLS_FOR_ECOS = 3_000


class SolverFailed(Exception):
    """No usable answer, and no proof that there is none."""


def solver_order(chosen: Solver, cells: int, *, simplex: bool) -> list[Solver]:
    """The solvers to try, in turn. `cells` counts the slots in which a car is connected."""
    if simplex:
        order = [Solver.HIGHS, Solver.CLARABEL, Solver.ECOS]
    elif cells <= _MOST_CELLS_FOR_ECOS:
        order = [Solver.ECOS, Solver.CLARABEL, Solver.HIGHS]
    else:
        order = [Solver.CLARABEL, Solver.ECOS, Solver.HIGHS]
    return sorted(order, key=lambda solver: solver is not chosen)


def minimise(goal: Any, constraints: list[Any], solver: Solver) -> float | None:
    """The least value of `goal`, or None if the constraints cannot be met."""
    program = cp.Problem(cp.Minimize(goal), constraints)
    try:
        with warnings.catch_warnings():
            # Inaccurate answers are judged by our own check of the limits.
            warnings.simplefilter("ignore", UserWarning)
            program.solve(solver=_NAMES[solver], **_SETTINGS.get(solver, {}))
    except (cp.SolverError, ValueError, ArithmeticError) as error:
        raise SolverFailed(str(error)) from error
    if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return float(program.value)
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, "infeasible_or_unbounded"):
        return None
    raise SolverFailed(f"it ended as {program.status}")
