"""Who gets what where not all can be served: the most energy, then the fairest split of it."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from controller.model.time import Floats
from controller.planning.problem import Problem
from controller.planning.program.solvers import SolverFailed, minimise_squares
from controller.planning.reductions.supply import Supply

Minimise = Callable[[Any, list[Any]], float | None]

# A stage may miss an earlier stage's optimum by this much, or rounding would make it infeasible.
_SLACK_KWH = 2e-6
_SHORT_KWH = 1e-4
_FEWEST_CARS_FOR_SQUARES = 10
"""Fewer cars have few levels, which the rounds find more precisely."""


class Shortage:
    """For the connected cars. `settle` finds the split, and `rules` holds a program to it."""

    def __init__(self, problem: Problem, reachable_kwh: Floats, minimise: Minimise) -> None:
        present = problem.column("expected") == 0
        self._need_kwh = problem.column("need_kwh")[present]
        self._priorities = problem.column("priority")[present]
        self._reachable_kwh = reachable_kwh
        self._minimise = minimise
        self._trades_evenly = _trades_evenly(problem)
        self._floors_kwh = np.zeros_like(reachable_kwh)
        self._totals_kwh: dict[float, float] = {}
        """By priority."""

    def rules(self, energy_kwh: Any) -> list[Any]:
        return self._held_to_the_split(energy_kwh)[1]

    def settle(self, supply: Supply, rounds: int) -> None:
        """Each round settles one level of served share, from the lowest up."""
        self._energy_kwh, self._constraints = supply.energy_kwh, supply.constraints
        ranked = sorted(set(self._priorities), reverse=True)
        for priority in ranked:
            served_kwh, rules = self._held_to_the_split(supply.energy_kwh)
            total_kwh = cp.sum(served_kwh[self._priorities == priority])
            if priority == ranked[-1] and (expected_kwh := supply.expected_kwh) is not None:
                self._require(-total_kwh - expected_kwh, rules)
                self._constraints = [*self._constraints, expected_kwh >= _nearly(expected_kwh)]
            else:
                self._require(-total_kwh, rules)
            self._totals_kwh[priority] = _nearly(total_kwh)
        is_short = self._reachable_kwh - served_kwh.value > _SHORT_KWH
        for priority in ranked:
            in_class = self._priorities == priority
            if not rounds or not (is_short & in_class).any():
                continue
            rising = np.flatnonzero(in_class & (self._reachable_kwh > 1e-6))
            if self._trades_evenly and len(rising) >= _FEWEST_CARS_FOR_SQUARES:
                rising = self._settle_all_levels(rising)
            for _ in range(rounds):
                if len(rising) <= 1:
                    break
                rising = self._raise_lowest_share(rising)

    def _held_to_the_split(self, energy_kwh: Any) -> tuple[Any, list[Any]]:
        """A variable for each car's energy keeps the totals' rows short, which simplex needs."""
        served_kwh = cp.Variable(energy_kwh.size, bounds=[self._floors_kwh, self._reachable_kwh])
        totals = [
            cp.sum(served_kwh[self._priorities == priority]) >= total_kwh
            for priority, total_kwh in self._totals_kwh.items()
        ]
        return served_kwh, [energy_kwh == served_kwh, *totals]

    def _require(self, goal: Any, rules: list[Any]) -> float:
        value = self._minimise(goal, self._constraints + rules)
        if value is None:
            raise SolverFailed("it called a feasible problem infeasible")
        return value

    def _raise_lowest_share(self, rising: Any) -> Any:
        """Lifts the floors of the `rising` cars, and returns those that could rise further."""
        served_kwh, rules = self._held_to_the_split(self._energy_kwh)
        need_kwh, share = self._need_kwh[rising], cp.Variable(bounds=[0.0, 1.0])
        lifted = served_kwh[rising] >= share * need_kwh
        # The total is fixed already, but a reward for it spares simplex most of its steps.
        self._require(-share * need_kwh.sum() - cp.sum(served_kwh), [*rules, lifted])
        level = float(share.value)
        self._set_floors(rising, level * need_kwh)
        if level >= 1 - 1e-6:
            return rising[:0]
        # A positive shadow price proves that a car can gain only from one with no higher share.
        shadow_price = np.asarray(lifted.dual_value).ravel() * need_kwh
        return rising[shadow_price < 1e-3 * shadow_price.max()]

    def _settle_all_levels(self, rising: Any) -> Any:
        """The least weighted squares of the shortfalls. Returns the cars left to the rounds."""
        served_kwh, rules = self._held_to_the_split(self._energy_kwh)
        need_kwh = self._need_kwh[rising]
        squares = (1 / need_kwh) @ cp.square(need_kwh - served_kwh[rising])
        if not minimise_squares(squares - cp.sum(served_kwh), self._constraints + rules):
            return rising
        self._set_floors(rising, served_kwh.value[rising])
        return rising[:0]

    def _set_floors(self, cars: Any, energy_kwh: Floats) -> None:
        floors_kwh = energy_kwh * (1 - 1e-7) - _SLACK_KWH
        self._floors_kwh = self._floors_kwh.copy()
        self._floors_kwh[cars] = floors_kwh.clip(0.0, self._reachable_kwh[cars])


def _nearly(solved_kwh: Any) -> float:
    return float(solved_kwh.value) * (1 - 1e-8) - _SLACK_KWH


def _trades_evenly(problem: Problem) -> bool:
    """True if a kWh that one car gives up is always one kWh for another.

    The possible energies then form a polymatroid, whose fairest split has the least squares.
    """
    loading = problem.loading[:, problem.column("expected") == 0]
    return (
        problem.imbalance_room_a is None
        and bool((loading == loading[:, :1]).all())
        and all(job.cost_cap is None and not job.worth_in_shortage for job in problem.jobs)
    )
