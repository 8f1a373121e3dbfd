"""How long a full plan takes, beside the paper's formulation."""

import math
from functools import partial

from benchmarks.dense import dense_optimum
from benchmarks.figures import Figure, Sizes, check, race
from controller import Scenario, load_scenario, plan
from tests.support import ROOT

CASE = ROOT / "tests/cases/paper-200-quarter-hours.json"
_SAME_OPTIMUM = 1e-5


def against_dense(sizes: Sizes) -> list[Figure]:
    scenario = night(sizes.cars)
    size = f"Plan of {sizes.cars} cars by {len(scenario.energy_price_per_kwh)} slots"
    return [
        _speed(f"{size}, cost", scenario, "cost", sizes, None),
        _speed(f"{size}, revenue", scenario, "revenue", sizes, 3),
    ]


def _speed(
    name: str, scenario: Scenario, objective: str, sizes: Sizes, target: float | None
) -> Figure:
    (ours, ours_s), (dense, dense_s) = race(
        sizes.repeats,
        partial(_optimum, scenario, objective),
        partial(dense_optimum, scenario, objective, plan(scenario, scheme="baseline").cost),
    )
    check(
        math.isclose(ours, dense, rel_tol=_SAME_OPTIMUM),
        f"the optimum for {objective} is {ours}, but {dense} in the dense formulation",
    )
    detail = f"{ours_s:.3f} s against {dense_s:.3f} s; both reach {ours:.3f}"
    return Figure(f"{name}: speed against dense ECOS", dense_s / ours_s, "×", detail, target)


def night(cars: int) -> Scenario:
    """The case's first cars, with capacity and base load in proportion."""
    case = load_scenario(CASE)
    scale = cars / len(case.tasks)
    return case.model_copy(
        update={
            "tasks": case.tasks[:cars],
            "capacity_kw": scale * case.capacity_kw,
            "base_load_kw": [scale * kw for kw in case.base_load_kw],
        }
    )


def _optimum(scenario: Scenario, objective: str) -> float:
    result = plan(scenario, objective=objective)
    check(result.shortfall_kwh < 1e-3, f"the plan is {result.shortfall_kwh} kWh short")
    return result.cost if objective == "cost" else result.revenue
