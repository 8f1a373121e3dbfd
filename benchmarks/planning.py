"""How long a full plan takes: beside the paper's formulation, and with ten times the cars."""

import math
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.dense import dense_optimum
from benchmarks.figures import Figure, Sizes, check
from controller import Scenario, load_scenario, plan
from tests.support import ROOT

CASE = ROOT / "tests/cases/paper-200-quarter-hours.json"
_SAME_OPTIMUM = 1e-5
_GROWTH = 10


def against_dense(sizes: Sizes) -> list[Figure]:
    scenario = night(sizes.cars)
    size = f"Plan of {sizes.cars} cars by {len(scenario.energy_price_per_kwh)} slots"
    return [
        _speed(f"{size}, cost", scenario, "cost", sizes, 10),
        _speed(f"{size}, revenue", scenario, "revenue", sizes, 3),
        _speed(f"{size} at unlike prices, cost", with_unlike_slots(scenario), "cost", sizes, None),
    ]


def _speed(
    name: str, scenario: Scenario, objective: str, sizes: Sizes, target: float | None
) -> Figure:
    (ours, ours_s), (dense, dense_s) = _race(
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


def growth(sizes: Sizes) -> list[Figure]:
    (small, small_s), (large, large_s) = _race(
        sizes.repeats,
        partial(_optimum, night(sizes.cars), "cost"),
        partial(_optimum, night(sizes.cars, _GROWTH), "cost"),
    )
    check(
        math.isclose(large, _GROWTH * small, rel_tol=_SAME_OPTIMUM),
        f"{_GROWTH} copies of a night that costs {small} cost {large}",
    )
    measure = f"Plan of {_GROWTH * sizes.cars:,} cars against {sizes.cars}, cost: time"
    detail = f"{large_s:.3f} s against {small_s:.3f} s"
    return [Figure(measure, large_s / small_s, "×", detail, at_most=15)]


def night(cars: int, copies: int = 1) -> Scenario:
    """The case's first cars, so many times over, with capacity and base load in proportion."""
    case = load_scenario(CASE)
    tasks = [
        task.model_copy(update={"id": f"{task.id}-{copy}"})
        for copy in range(copies)
        for task in case.tasks[:cars]
    ]
    scale = len(tasks) / len(case.tasks)
    return case.model_copy(
        update={
            "tasks": tasks,
            "capacity_kw": scale * case.capacity_kw,
            "base_load_kw": [scale * kw for kw in case.base_load_kw],
        }
    )


def with_unlike_slots(scenario: Scenario) -> Scenario:
    """The case's hourly prices and base load as running means, so that no slots can be merged."""
    series = {
        name: np.convolve(np.pad(getattr(scenario, name), (2, 1), "edge"), [0.25] * 4, "valid")
        for name in ("energy_price_per_kwh", "base_load_kw")
    }
    return scenario.model_copy(update={name: each.tolist() for name, each in series.items()})


def _optimum(scenario: Scenario, objective: str) -> float:
    result = plan(scenario, objective=objective)
    check(result.shortfall_kwh < 1e-3, f"the plan is {result.shortfall_kwh} kWh short")
    return result.cost if objective == "cost" else result.revenue


def _race(repeats: int, *runners: Callable[[], float]) -> list[tuple[float, float]]:
    """Each one's answer and median time. They take turns, after a run that pays for imports."""
    answers = [runner() for runner in runners]
    times_s: list[list[float]] = [[] for _ in runners]
    for _ in range(repeats):
        for runner, own_s in zip(runners, times_s, strict=True):
            began_s = time.perf_counter()
            runner()
            own_s.append(time.perf_counter() - began_s)
    return list(zip(answers, map(statistics.median, times_s), strict=True))
