"""The paper's formulation as it reads: matrices of cars by slots, in CVXPY, solved by ECOS."""

import cvxpy as cp
import numpy as np

from benchmarks.figures import check
from controller import Scenario


def dense_optimum(scenario: Scenario, objective: str, cost_cap: float) -> float:
    """The least cost, or the most revenue within `cost_cap`. Every car must be servable."""
    tasks, slot_h = scenario.tasks, scenario.slot_minutes / 60
    price = np.array(scenario.energy_price_per_kwh) + scenario.markup_per_kwh
    edges_h = np.arange(len(price) + 1) * slot_h
    arrival_h = np.array([[(task.arrival - scenario.start).total_seconds()] for task in tasks])
    departure_h = np.array([[(task.departure - scenario.start).total_seconds()] for task in tasks])
    arrival_h, departure_h = arrival_h / 3600, departure_h / 3600
    hours = (np.minimum(departure_h, edges_h[1:]) - np.maximum(arrival_h, edges_h[:-1])).clip(0)
    need_kwh = np.array([task.need_kwh() for task in tasks])
    lowest_kw = np.array([[task.min_kw or 0.0] for task in tasks]) * (hours > 0)
    highest_kw = np.array([[task.max_kw] for task in tasks]) * (hours > 0)
    room_kw = (scenario.capacity_kw - np.array(scenario.base_load_kw)).clip(0)

    power_kw = cp.Variable(hours.shape)
    energy_kwh = cp.multiply(hours, power_kw)
    cost = cp.sum(energy_kwh @ price)
    rules = [cp.sum(energy_kwh, axis=1) == need_kwh, power_kw >= lowest_kw]
    if objective == "cost":
        rules += [power_kw <= highest_kw, cp.sum(power_kw, axis=0) <= room_kw]
        return _solved(cp.Problem(cp.Minimize(cost), rules))

    whole = np.isclose(hours, slot_h)
    down_kw = cp.Variable(hours.shape, nonneg=True)
    up_kw = cp.multiply(whole, power_kw - lowest_kw)
    rules += [
        down_kw <= highest_kw * whole,
        power_kw + down_kw <= highest_kw,
        cp.cumsum(energy_kwh, axis=1) + down_kw * slot_h <= need_kwh[:, None],
        cp.sum(power_kw + down_kw, axis=0) <= room_kw,
        cost <= cost_cap,
    ]
    regulation = cp.sum((up_kw + down_kw) @ np.array(scenario.regulation_price_per_kw_h)) * slot_h
    revenue = regulation + scenario.markup_per_kwh * cp.sum(energy_kwh)
    return _solved(cp.Problem(cp.Maximize(revenue), rules))


def _solved(program: cp.Problem) -> float:
    program.solve(solver=cp.ECOS)
    check(program.status in cp.settings.SOLUTION_PRESENT, f"ECOS ended as {program.status}")
    return float(program.value)
