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


class SolverFailed(Exception):
    """No usable answer, and no proof that there is none."""


def minimise(
    goal: Any, constraints: list[Any], solver: Solver, *, many_ties: bool = False
) -> float | None:
    """The least value of `goal`, or None if the constraints cannot be met."""
    settings = dict(_SETTINGS.get(solver, {}))
    if many_ties and solver is Solver.HIGHS:
        # Simplex would walk through the ties one by one. This ends on a vertex too.
        settings["highs_options"] = {"solver": "ipx"}
    program = cp.Problem(cp.Minimize(goal), constraints)
    try:
        with warnings.catch_warnings():
            # Inaccurate answers are judged by our own check of the limits.
            warnings.simplefilter("ignore", UserWarning)
            program.solve(solver=_NAMES[solver], **settings)
    except (cp.SolverError, ValueError, ArithmeticError) as error:
        raise SolverFailed(str(error)) from error
    if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return float(program.value)
    if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, "infeasible_or_unbounded"):
        return None
    raise SolverFailed(f"it ended as {program.status}")
