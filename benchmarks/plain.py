"""One plain sparse program in CVXPY, solved by ECOS: the most energy, at the least cost."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from benchmarks.figures import check
from controller import Scenario

_WORTH_IN_HIGHEST_PRICES = 2.0
"""Under one limit, a further kWh only ever takes one more slot's price."""


def plain_optimum(scenario: Scenario) -> tuple[float, float]:
    """The energy and its cost. It does not split a shortfall fairly."""
    tasks, slot_h = scenario.tasks, scenario.slot_minutes / 60
    price = np.array(scenario.energy_price_per_kwh) + scenario.markup_per_kwh
    edges_h = np.arange(len(price) + 1) * slot_h
    stays_s = [[(t.arrival - scenario.start), (t.departure - scenario.start)] for t in tasks]
    stays_h = np.array([[each.total_seconds() for each in stay] for stay in stays_s]) / 3600
    overlap_h = np.minimum(stays_h[:, 1:], edges_h[1:]) - np.maximum(stays_h[:, :1], edges_h[:-1])
    car, slot = np.nonzero(overlap_h > 0)
    hours, cells = overlap_h[car, slot], np.arange(len(car))
    by_car = sparse.csr_array((hours, (car, cells)), (len(tasks), len(cells)))
    by_slot = sparse.csr_array((np.ones(len(cells)), (slot, cells)), (len(price), len(cells)))
    room_kw = (scenario.capacity_kw - np.array(scenario.base_load_kw or 0.0)).clip(0)

    power_kw = cp.Variable(len(cells), nonneg=True)
    rules = [
        power_kw <= np.array([task.max_kw for task in tasks])[car],
        by_car @ power_kw <= np.array([task.need_kwh() for task in tasks]),
        by_slot @ power_kw <= room_kw,
    ]
    gain_per_kw = hours * (_WORTH_IN_HIGHEST_PRICES * price.max() - price[slot])
    program = cp.Problem(cp.Maximize(gain_per_kw @ power_kw), rules)
    program.solve(solver=cp.ECOS)
    check(program.status in cp.settings.SOLUTION_PRESENT, f"ECOS ended as {program.status}")
    return float(hours @ power_kw.value), float((hours * price[slot]) @ power_kw.value)
