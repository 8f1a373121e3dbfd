"""The order of aims: most energy, then a fair split of any shortfall, then the objective."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from controller.model.options import Objective, Solver
from controller.planning.problem import SHORT_KWH, Problem, Schedule
from controller.planning.program.bounds import Bounds
from controller.planning.program.check import checked_schedule
from controller.planning.program.linear_program import Program
from controller.planning.program.market import OVER_CAP_PENALTY, Bands
from controller.planning.program.regulation import regulation_revenue
from controller.planning.program.shortage import Shortage
from controller.planning.program.solvers import SolverFailed, minimise
from controller.planning.program.terms import with_site_terms
from controller.planning.reductions.supply import pooled_supply, whole_supply

_COST_SLACK = 1e-7


class Stages:
    """Solves one problem on one solver."""

    def __init__(self, problem: Problem, bounds: Bounds, solver: Solver, fair_rounds: int) -> None:
        self._problem, self._bounds = problem, bounds
        self.solver = solver
        self.fair_rounds = fair_rounds
        self.solves = 0
        self.program = Program(problem, bounds)
        self._bands: Bands | None = None
        self._cap_binds = False
        self.warnings: list[str] = []

    def run(self, objective: Objective, cost_cap: float | None) -> Schedule:
        """A `cost_cap` of minus infinity means the least cost."""
        problem, sells = self._problem, objective is Objective.REVENUE
        if sells and problem.market is not None:
            self._bands = Bands(self.program, problem.market)
        if not any(self._optimise(objective, cost_cap, rules) for rules in self._energy_rules()):
            raise SolverFailed("it lost a solution that it had found")
        by_slot = sells and self._bands is None
        schedule = checked_schedule(
            problem, self._bounds, *self.program.rates_kw(), regulation=by_slot
        )
        if self._bands is not None:
            schedule.up_kw, schedule.down_kw = self._bands.by_car_kw(schedule.power_kw)
        return schedule

    def _energy_rules(self) -> Iterator[list[Any]]:
        """What the connected cars must get, from the quickest guess to the sure answer."""
        problem, bounds, program = self._problem, self._bounds, self.program
        energy_kwh = program.energy_kwh(program.present)
        reachable_kwh = program.reachable_kwh()[program.present]
        is_short = reachable_kwh < program.need_kwh[program.present] - SHORT_KWH
        shares_shortage = is_short.any() and problem.column("worth_in_shortage").any()
        if not shares_shortage and reachable_kwh.sum() <= program.most_kwh() + 1e-6:
            yield [energy_kwh == reachable_kwh]
        for make_supply in (pooled_supply, whole_supply):
            if (supply := make_supply(problem, bounds)) is not None:
                shortage = Shortage(problem, reachable_kwh, self._solve)
                shortage.settle(supply, self.fair_rounds)
                yield shortage.rules(energy_kwh)

    def _solve(self, goal: Any, constraints: list[Any]) -> float | None:
        self.solves += 1
        return minimise(goal, constraints, self.solver)

    def _is_solved(self, goal: Any, constraints: list[Any]) -> bool:
        """The goal is put in price spreads, since the solvers' tolerances are absolute."""
        self.solves += 1
        problem, constraints = self._problem, self.program.constraints + constraints
        has_preferences = problem.nudge_per_kwh is not None
        scaled = goal / problem.price_spread
        return (
            minimise(scaled, constraints, self.solver, has_preferences=has_preferences) is not None
        )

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
        program, bands = self.program, self._bands
        by_cost = objective is Objective.COST
        goal, constraints = with_site_terms(program, program.goal(with_cost=by_cost))
        constraints += energy
        if by_cost:
            if not self._is_solved(goal, constraints):
                return False
            self._warn_if_over(cost_cap, float(program.cost.value))
            return True

        revenue, regulation_rules = bands.revenue() if bands else regulation_revenue(program)
        goal, constraints = goal - revenue, constraints + regulation_rules
        if cost_cap is not None and bands is not None:
            over_cap = program.cost if cost_cap == -np.inf else cp.pos(program.cost - cost_cap)
            goal, cost_cap = goal + OVER_CAP_PENALTY * over_cap, None
        if cost_cap is None:
            return self._is_solved(goal, constraints)
        if cost_cap > -np.inf and not self._cap_binds:
            if not self._is_solved(goal, constraints):
                return False
            if program.cost.value <= cost_cap:
                return True
            self._cap_binds = True
        # The least cost is a far smaller program, and tells whether the cap can be met.
        least_cost = self._solve(program.cost, program.constraints + energy)
        if least_cost is None:
            return False
        self._warn_if_over(cost_cap, least_cost)
        cost_cap = max(cost_cap, least_cost + _COST_SLACK * max(1.0, abs(least_cost)))
        return self._is_solved(goal, [*constraints, program.cost <= cost_cap])

    def _warn_if_over(self, cost_cap: float | None, least_cost: float) -> None:
        if cost_cap is not None and -np.inf < cost_cap < least_cost - 1e-5 * abs(least_cost) - 1e-6:
            self.warnings.append(
                f"the cost cap {cost_cap:.6g} cannot be met; "
                f"raised to the least possible cost, {least_cost:.6g}"
            )
