"""Planning a scenario: the work behind `ampherd plan` and `controller.plan`."""

from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from controller.model.errors import InputError, describe_problems
from controller.model.options import Objective, PlanOptions, Scheme
from controller.model.scenario import Scenario
from controller.planning.problem import Job, Problem
from controller.planning.schemes import run_scheme


class TaskSchedule(BaseModel):
    """One task's part of a plan. The lists hold one value per slot."""

    id: str
    cost: float
    energy_kwh: float
    shortfall_kwh: float
    power_kw: list[float]
    regulation_up_kw: list[float]
    regulation_down_kw: list[float]


class PlanResult(BaseModel):
    objective: Objective
    scheme: Scheme
    start: datetime
    slot_minutes: float
    cost: float
    revenue: float
    regulation_revenue: float
    energy_kwh: float
    shortfall_kwh: float
    peak_kw: float
    solver: str | None
    solves: int
    warnings: list[str]
    schedules: list[TaskSchedule]


def scenario_problem(scenario: Scenario) -> Problem:
    slots = len(scenario.energy_price_per_kwh)
    base_load_kw = np.array(scenario.base_load_kw or [0.0] * slots)
    return Problem(
        edges_s=scenario.start.timestamp() + np.arange(slots + 1.0) * scenario.slot_minutes * 60,
        price_per_kwh=np.array(scenario.energy_price_per_kwh) + scenario.markup_per_kwh,
        regulation_per_kw_h=np.array(scenario.regulation_price_per_kw_h or [0.0] * slots),
        markup_per_kwh=scenario.markup_per_kwh,
        room=np.maximum(scenario.capacity_kw - base_load_kw, 0.0)[None, :],
        jobs=tuple(
            Job(
                id=task.id,
                arrival_s=task.arrival.timestamp(),
                departure_s=task.departure.timestamp(),
                need_kwh=task.need_kwh() or 0.0,
                max_kw=task.max_kw,
                min_kw=task.min_kw or 0.0,
                cost_cap=task.cost_cap,
            )
            for task in scenario.tasks
        ),
    )


def plan(
    scenario: Scenario,
    *,
    objective: str = "cost",
    scheme: str = "static",
    every: int = 1,
    rescue: bool = True,
    cost_cap: str | float = "baseline",
    solver: str = "auto",
) -> PlanResult:
    """Plans a scenario. Where not every car can be served, the result says who is short."""
    choices: dict[str, Any] = {
        "objective": objective,
        "scheme": scheme,
        "every": every,
        "rescue": rescue,
        "cost_cap": cost_cap,
        "solver": solver,
    }
    try:
        options = PlanOptions(**choices)
    except ValidationError as error:
        raise InputError("; ".join(describe_problems(error))) from None
    schedule = run_scheme(scenario_problem(scenario), options)
    costs, energy_kwh, shortfall_kwh = schedule.costs, schedule.energy_kwh, schedule.shortfall_kwh
    load_kw = schedule.power_kw.sum(axis=0) + np.array(scenario.base_load_kw or 0.0)
    return PlanResult(
        objective=options.objective,
        scheme=options.scheme,
        start=scenario.start,
        slot_minutes=scenario.slot_minutes,
        cost=float(costs.sum()),
        revenue=schedule.revenue,
        regulation_revenue=schedule.regulation_revenue,
        energy_kwh=float(energy_kwh.sum()),
        shortfall_kwh=float(shortfall_kwh.sum()),
        peak_kw=float(load_kw.max()),
        solver=schedule.solver,
        solves=schedule.solves,
        warnings=schedule.warnings,
        schedules=[
            TaskSchedule(
                id=task.id,
                cost=costs[index],
                energy_kwh=energy_kwh[index],
                shortfall_kwh=shortfall_kwh[index],
                power_kw=schedule.power_kw[index].tolist(),
                regulation_up_kw=schedule.up_kw[index].tolist(),
                regulation_down_kw=schedule.down_kw[index].tolist(),
            )
            for index, task in enumerate(scenario.tasks)
        ],
    )
