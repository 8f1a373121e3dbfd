"""Revenue from regulation by the paper's formula: slot by slot, and never called."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from controller.planning.program.linear_program import Program
from controller.planning.program.terms import Term


def regulation_revenue(program: Program) -> Term:
    problem = program.problem
    sellable = problem.sellable[program.job, program.slot]
    price = problem.regulation_per_kw_h[program.slot]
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
        constraints += _regulation_down(program, cells)
        revenue += earned_per_kw[cells] @ program.down_kw
    return revenue, constraints


def _regulation_down(program: Program, cells: Any) -> list[Any]:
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
        drawn_kwh + cp.multiply(program.hours[cells], down_kw) <= program.need_kwh[job],
    ]
    rows = np.flatnonzero(program.load_per_kw[:, cells].sum(axis=1))
    if len(rows):
        load_per_kw = program.load_per_kw[rows]
        load = load_per_kw @ program.power_kw + load_per_kw[:, cells] @ down_kw
        constraints.append(load <= program.room[rows])
    return constraints
