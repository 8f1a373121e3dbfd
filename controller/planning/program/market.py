"""Regulation that is sold by the block, and delivered by all cars as one pool.

A car's planned rate is its mean, with the energy that calls are expected to move. The pool's
baseline lies above that by the usual call up, and below it by the usual call down.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controller.model.time import Floats
from controller.planning.problem import Market, Problem
from controller.planning.program.linear_program import Program
from controller.planning.program.terms import Term

OVER_CAP_PENALTY = 100.0
"""Firm offers come before the fleet's cost cap, so the cap is only a penalty."""
_WORTH_OF_FIRM = 5 * OVER_CAP_PENALTY
_SHORTEST_CHARGE_H = 0.75
"""A car counts with its whole rate only if it still needs that for this long."""


class Bands:
    """The capacity up and down in each block."""

    def __init__(self, program: Program, market: Market) -> None:
        self._program, self._market, problem = program, market, program.problem
        worth_per_kw_h = np.where(
            market.is_firm[market.block],
            _WORTH_OF_FIRM * problem.price_spread,
            problem.regulation_per_kw_h,
        )
        self._worth_per_kw = np.bincount(market.block, worth_per_kw_h * problem.slot_hours)
        ceiling_kw = problem.column("max_kw").sum() * (self._worth_per_kw > 0)
        self.up_kw, self.down_kw = (
            cp.Variable(len(most_kw), bounds=[0 * most_kw, most_kw])
            for firm_kw in (market.firm_up_kw, market.firm_down_kw)
            for most_kw in [np.where(market.is_firm, firm_kw, ceiling_kw)]
        )

    def revenue(self) -> Term:
        program, market, problem = self._program, self._market, self._program.problem
        up_kw, down_kw = self.up_kw[market.block], self.down_kw[market.block]
        above_mean_kw = market.called_up * up_kw + (1 - market.called_down) * down_kw
        below_mean_kw = up_kw + down_kw - above_mean_kw
        in_pool = program.per_slot(problem.sellable[program.job, program.slot].astype(float))
        mean_kw, most_kw = in_pool @ program.power_kw, in_pool @ program.highest_kw
        constraints = [
            mean_kw + above_mean_kw <= most_kw,
            mean_kw - below_mean_kw >= in_pool @ program.lowest_kw,
            self._cars_stay_unfinished(),
        ]
        # No call pauses a charger, so those that run for a full call down go on at their lowest.
        lowest_kw = problem.column("running_kw") @ problem.sellable
        if lowest_kw.any():
            running_kw = cp.multiply(lowest_kw / most_kw.clip(1e-9), mean_kw + above_mean_kw)
            constraints.append(mean_kw - below_mean_kw >= running_kw)
        if len(program.room):
            limit, slot = np.divmod(program.rows, len(most_kw))
            rates_kw = problem.column("max_kw")[:, None] * problem.sellable
            per_kw = (problem.loading @ rates_kw / rates_kw.sum(axis=0).clip(1e-9))[limit, slot]
            load = program.load_per_kw @ program.power_kw
            constraints.append(load + cp.multiply(per_kw, above_mean_kw[slot]) <= program.room)
        if market.symmetric:
            constraints.append(self.up_kw == self.down_kw)
        return self._worth_per_kw @ (self.up_kw + self.down_kw), constraints

    def _cars_stay_unfinished(self) -> Any:
        """At each block's end, enough cars must still want energy to span the whole band.

        However the pool shares the energy, the cars that are done have taken their whole need.
        So each car counts with its rate, times the part of its need that is left.
        """
        program, problem, block = self._program, self._program.problem, self._market.block
        lasts = np.flatnonzero(np.diff(block, append=-1))
        kw_per_kwh = problem.column("max_kw") / program.need_kwh.clip(1e-9)
        weights = problem.sellable[:, lasts].T * kw_per_kwh.clip(max=1 / _SHORTEST_CHARGE_H)
        is_before = program.slot <= lasts[:, None]
        taken = sparse.csr_array(weights[:, program.job] * is_before * program.hours)
        return self.up_kw + self.down_kw + taken @ program.power_kw <= weights @ program.need_kwh

    def by_car_kw(self, power_kw: Floats) -> tuple[Floats, Floats]:
        """Jobs by slots: each car's part of the capacity up and down, by what it could give."""
        problem, block = self._program.problem, self._market.block
        spare_kw = (problem.column("max_kw")[:, None] - power_kw).clip(0)
        return (
            _shares(problem, power_kw) * self.up_kw.value[block].clip(0),
            _shares(problem, spare_kw) * self.down_kw.value[block].clip(0),
        )


def _shares(problem: Problem, amounts: Floats) -> Floats:
    amounts = amounts * problem.sellable
    return np.asarray(amounts / amounts.sum(axis=0).clip(1e-9))
