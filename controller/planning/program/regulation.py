"""Revenue from regulation: by the paper's formula, or as blocks that can really be delivered."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controller.planning.problem import Market
from controller.planning.program.linear_program import Program
from controller.planning.program.terms import Term

OVER_CAP_PENALTY = 100.0
"""In a market, firm offers come before the fleet's cost cap, so the cap is only a penalty."""
_WORTH_OF_FIRM = 5 * OVER_CAP_PENALTY


def regulation_revenue(program: Program) -> Term:
    problem, market = program.problem, program.problem.market
    sellable = problem.sellable[program.job, program.slot]
    price = problem.regulation_per_kw_h[program.slot]
    if market is not None:
        return _in_blocks(program, market, sellable)
    earned_per_kw = sellable * program.hours * price
    revenue = earned_per_kw @ program.power_kw - earned_per_kw @ program.lowest_kw
    pooled, constraints = program.pool.slots, []
    if len(pooled):
        down_kw = program.pool.add_down_kw()
        load_per_kw = program.per_slot(np.ones(len(sellable)))[pooled]
        room_kw = np.maximum(problem.room[0, pooled], load_per_kw @ program.lowest_kw)
        constraints.append(load_per_kw @ program.power_kw + down_kw <= room_kw)
        revenue += (problem.regulation_per_kw_h * problem.slot_hours)[pooled] @ down_kw
    cells = np.flatnonzero((earned_per_kw > 0) & ~np.isin(program.slot, pooled))
    if len(cells):
        constraints += _regulation_down(program, cells, sparse.diags_array(program.hours[cells]))
        revenue += earned_per_kw[cells] @ program.down_kw
    return revenue, constraints


def _regulation_down(program: Program, cells: Any, called_hours: Any) -> list[Any]:
    """`called_hours` turns down capacity into the extra energy that a car must have room for."""
    down_kw = program.add_down_kw(cells)
    # Drawn energy as a chain of variables keeps the matrix sparse; sums would make it dense.
    drawn_kwh, job = cp.Variable(len(cells)), program.job[cells]
    same_car = (job[1:] == job[:-1]).astype(float)
    previous = sparse.diags_array(same_car, offsets=-1, shape=(len(cells),) * 2)
    # Each cell's energy joins the chain at the car's next link, if it has one.
    link = np.searchsorted(cells, np.arange(len(program.job)))
    linked = np.flatnonzero(np.append(job, -1)[link] == program.job)
    added_per_kw = sparse.csr_array(
        (program.hours[linked], (link[linked], linked)), (len(cells), len(program.job))
    )
    constraints = [
        (sparse.eye_array(len(cells)) - previous) @ drawn_kwh == added_per_kw @ program.power_kw,
        program.power_kw[cells] + down_kw <= program.highest_kw[cells],
        drawn_kwh + called_hours @ down_kw <= program.need_kwh[job],
    ]
    rows = np.flatnonzero(program.load_per_kw[:, cells].sum(axis=1))
    if len(rows):
        load_per_kw = program.load_per_kw[rows]
        load = load_per_kw @ program.power_kw + load_per_kw[:, cells] @ down_kw
        constraints.append(load <= program.room[rows])
    return constraints


def _in_blocks(program: Program, market: Market, sellable: Any) -> Term:
    """A block sells its lowest slot's capacity. Cars must have room for a call of its length."""
    problem, cells = program.problem, np.flatnonzero(sellable)
    if not len(cells):
        return 0.0, []
    _, run = np.unique(
        program.job[cells] * len(market.block) + market.block[program.slot[cells]],
        return_inverse=True,
    )
    in_run = sparse.csr_array((np.ones(len(cells)), (run, np.arange(len(cells)))))
    so_far_in_run = sparse.tril(in_run.T @ in_run) @ sparse.diags_array(program.hours[cells])
    constraints = _regulation_down(program, cells, so_far_in_run)

    # A charger with a lowest current regulates only while it runs. That is not linear, so this
    # is its convex hull; what is really deliverable is worked out from the answer.
    running_share = (problem.column("running_kw") / problem.column("max_kw"))[program.job]
    stepped = np.flatnonzero(running_share[cells] > 0)
    if len(stepped):
        most_per_kw = 1 / running_share[cells[stepped]] - 1
        most_kw = cp.multiply(most_per_kw, program.power_kw[cells[stepped]])
        constraints.append(program.down_kw[stepped] <= most_kw)
    up_per_kw = program.per_slot(sellable * (1 - running_share))
    up_kw = up_per_kw @ program.power_kw - up_per_kw @ program.lowest_kw
    down_kw = program.per_slot(np.ones(len(program.job)))[:, cells] @ program.down_kw

    worth_per_kw_h = np.where(
        market.is_firm[market.block],
        _WORTH_OF_FIRM * problem.price_spread,
        problem.regulation_per_kw_h,
    )
    worth_per_kw = np.bincount(market.block, worth_per_kw_h * problem.slot_hours)
    ceiling_kw = float(problem.room[0].max())
    sold_kw = []
    for capacity_kw, firm_kw in ((up_kw, market.firm_up_kw), (down_kw, market.firm_down_kw)):
        most_kw = np.where(market.is_firm, firm_kw, ceiling_kw)
        sold_kw.append(cp.Variable(len(most_kw), bounds=[0 * most_kw, most_kw]))
        constraints.append(sold_kw[-1][market.block] <= capacity_kw)
    if market.symmetric:
        constraints.append(sold_kw[0] == sold_kw[1])
    return worth_per_kw @ (sold_kw[0] + sold_kw[1]), constraints
