"""The order of aims: most energy, then a fair split of any shortfall, then the objective."""

from typing import Any

import cvxpy as cp
import numpy as np

from controller.model.options import Objective, Solver
from controller.model.time import Floats
from controller.planning.problem import Problem
from controller.planning.program.bounds import Bounds
from controller.planning.program.linear_program import Program
from controller.planning.program.regulation import OVER_CAP_PENALTY, regulation_revenue
from controller.planning.program.solvers import SolverFailed, minimise
from controller.planning.program.terms import with_site_terms
from controller.planning.reductions.shortcut import Shortcut, is_plain

# A stage may miss an earlier stage's optimum by this much, or rounding would make it infeasible.
_ENERGY_SLACK_KWH = 2e-6
_COST_SLACK = 1e-7
# Below this, the whole program takes little longer than one attempt at a smaller one.
_FEWEST_CELLS_FOR_SHORTCUT = 4_000
# Without preferences, all the cars in a slot are tied for it.
_MOST_TIED_FOR_SIMPLEX = 1_000


class Stages:
    """Solves one problem on one solver."""

    def __init__(self, problem: Problem, bounds: Bounds, solver: Solver, fair_rounds: int) -> None:
        self._problem, self._bounds = problem, bounds
        self.solver = solver
        self.fair_rounds = fair_rounds
        self.solves = 0
        self._cap_binds = False
        cars_at_once = np.count_nonzero(problem.hours, axis=0).max()
        self._many_ties = problem.nudge_per_kwh is None and cars_at_once > _MOST_TIED_FOR_SIMPLEX
        self.warnings: list[str] = []

    def run(self, objective: Objective, cost_cap: float | None) -> tuple[Floats, Floats]:
        """Power and regulation down. A `cost_cap` of minus infinity means the least cost."""
        if objective is Objective.COST and (power_kw := self._by_shortcut(cost_cap)) is not None:
            return power_kw, np.zeros_like(power_kw)
        program = self.program = Program(self._problem, self._bounds)
        # Expected cars are guaranteed no energy, so the stages cover only connected cars.
        self._energy_kwh = program.energy_kwh(program.present)
        self._need_kwh = program.need_kwh[program.present]
        self._priorities = program.problem.column("priority")[program.present]
        reachable_kwh = program.reachable_kwh()[program.present]
        if not self._optimise(objective, cost_cap, [self._energy_kwh == reachable_kwh]):
            energy = self._most_energy(reachable_kwh)
            energy += self._fair_shares(reachable_kwh, energy)
            if not self._optimise(objective, cost_cap, energy):
                raise SolverFailed("it lost a solution that it had found")
        return program.rates_kw()

    def _by_shortcut(self, cost_cap: float | None) -> Floats | None:
        problem = self._problem
        if np.count_nonzero(problem.hours) < _FEWEST_CELLS_FOR_SHORTCUT or not is_plain(problem):
            return None
        power_kw = Shortcut(problem, self._bounds, self._solve).power_kw()
        if power_kw is not None:
            cost = (power_kw * problem.hours).sum(axis=0) @ problem.price_per_kwh
            self._warn_if_over(cost_cap, float(cost))
        return power_kw

    def _solve(self, goal: Any, constraints: list[Any]) -> float | None:
        self.solves += 1
        return minimise(goal, constraints, self.solver, many_ties=self._many_ties)

    def _minimise(self, goal: Any, constraints: list[Any]) -> float | None:
        return self._solve(goal, self.program.constraints + constraints)

    def _require(self, goal: Any, constraints: list[Any]) -> float:
        value = self._minimise(goal, constraints)
        if value is None:
            raise SolverFailed("it called a feasible problem infeasible")
        return value

    def _optimise(self, objective: Objective, cost_cap: float | None, energy: list[Any]) -> bool:
        """False if the energy constraints cannot be met."""
        while self._optimise_pooled(objective, cost_cap, energy):
            pool = self.program.pool
            if pool.down_kw is None or not pool.release_oversold(self.program.rates_kw()[0]):
                self.warnings = list(dict.fromkeys(self.warnings))
                return True
        return False

    def _optimise_pooled(
        self, objective: Objective, cost_cap: float | None, energy: list[Any]
    ) -> bool:
        program = self.program
        by_cost = objective is Objective.COST
        goal, constraints = with_site_terms(program, program.goal(with_cost=by_cost))
        constraints += energy
        if by_cost:
            if self._minimise(goal, constraints) is None:
                return False
            self._warn_if_over(cost_cap, float(program.cost.value))
            return True

        revenue, regulation_rules = regulation_revenue(program)
        goal, constraints = goal - revenue, constraints + regulation_rules
        if cost_cap is not None and program.problem.market is not None:
            over_cap = program.cost if cost_cap == -np.inf else cp.pos(program.cost - cost_cap)
            goal, cost_cap = goal + OVER_CAP_PENALTY * over_cap, None
        if cost_cap is None:
            return self._minimise(goal, constraints) is not None
        if cost_cap > -np.inf and not self._cap_binds:
            if self._minimise(goal, constraints) is None:
                return False
            if program.cost.value <= cost_cap:
                return True
            self._cap_binds = True
        # The least cost is a far smaller program, and tells whether the cap can be met.
        least_cost = self._minimise(program.cost, energy)
        if least_cost is None:
            return False
        self._warn_if_over(cost_cap, least_cost)
        cost_cap = max(cost_cap, least_cost + _COST_SLACK * max(1.0, abs(least_cost)))
        return self._minimise(goal, [*constraints, program.cost <= cost_cap]) is not None

    def _warn_if_over(self, cost_cap: float | None, least_cost: float) -> None:
        if cost_cap is not None and -np.inf < cost_cap < least_cost - 1e-5 * abs(least_cost) - 1e-6:
            self.warnings.append(
                f"the cost cap {cost_cap:.6g} cannot be met; "
                f"raised to the least possible cost, {least_cost:.6g}"
            )

    def _most_energy(self, reachable_kwh: Floats) -> list[Any]:
        energy_kwh, priorities = self._energy_kwh, self._priorities
        constraints = [energy_kwh <= reachable_kwh]
        for priority in sorted(set(priorities), reverse=True):
            total_kwh = (priorities == priority).astype(float) @ energy_kwh
            most_kwh = -self._require(-total_kwh, constraints)
            constraints.append(total_kwh >= most_kwh - _ENERGY_SLACK_KWH - 1e-8 * most_kwh)
        return constraints

    def _fair_shares(self, reachable_kwh: Floats, energy: list[Any]) -> list[Any]:
        """Raises the lowest served share, then the lowest among the rest, and so on."""
        floors_kwh, priorities = np.zeros_like(reachable_kwh), self._priorities
        short = reachable_kwh - self._energy_kwh.value > 1e-4
        for priority in sorted(set(priorities), reverse=True):
            in_class = priorities == priority
            if not (short & in_class).any():
                continue
            rising = np.flatnonzero(in_class & (reachable_kwh > 1e-6))
            for _ in range(self.fair_rounds):
                if len(rising) <= 1:
                    break
                rising = self._raise_share(rising, floors_kwh, energy)
        return [self._energy_kwh >= floors_kwh]

    def _raise_share(self, rising: Any, floors_kwh: Floats, energy: list[Any]) -> Any:
        """Lifts the floors of the `rising` cars, and returns those that could rise further."""
        need_kwh = self._need_kwh[rising]
        share = cp.Variable()
        lifted = self._energy_kwh[rising] >= share * need_kwh
        self._require(-share, [*energy, self._energy_kwh >= floors_kwh, lifted, share <= 1])
        level = float(share.value)
        floors_kwh[rising] = np.maximum(level * need_kwh * (1 - 1e-7) - _ENERGY_SLACK_KWH, 0.0)
        if level >= 1 - 1e-6:
            return rising[:0]
        # A positive shadow price proves that a car can gain only from one with no higher share.
        shadow_price = np.asarray(lifted.dual_value).ravel() * need_kwh
        return rising[shadow_price < 1e-3 * shadow_price.max()]
