"""The shortcut changes the time of a plan, and never its optimum."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controller import load_scenario, plan
from controller.model.options import Solver
from controller.planning.optimum import optimum
from controller.planning.problem import Job, Problem
from controller.planning.program import stages
from controller.planning.program.bounds import rate_bounds
from controller.planning.program.solvers import minimise
from controller.planning.reductions.shortcut import Shortcut, is_plain
from tests.support import ROOT

QUARTER_S = 900.0


def problem_of(prices, room_kw, jobs):
    return Problem(
        edges_s=np.arange(len(prices) + 1) * QUARTER_S,
        price_per_kwh=np.array(prices, dtype=float),
        regulation_per_kw_h=np.zeros(len(prices)),
        markup_per_kwh=0.0,
        room=np.array([room_kw], dtype=float),
        jobs=tuple(jobs),
    )


def random_problem(seed):
    random = np.random.default_rng(seed)
    prices = np.repeat(random.integers(-5, 30, 6) / 100, random.integers(1, 5, 6))
    jobs = []
    for number in range(random.integers(1, 14)):
        arrival_s, departure_s = np.sort(random.choice(3 * len(prices) + 1, 2, replace=False)) * 300
        max_kw = random.choice([3.7, 7.4, 11])
        need_kwh = max_kw * (departure_s - arrival_s) / 3600 * random.uniform(0, 0.7)
        min_kw = random.choice([0, 0, 0, 1.4])
        jobs.append(Job(str(number), arrival_s, departure_s, need_kwh, max_kw, min_kw))
    return problem_of(prices, random.uniform(0.1, 1, len(prices)) * 6 * len(jobs), jobs)


def by_shortcut(problem):
    """The rates, and how many programs that took."""
    goals = []

    def counting(goal, constraints):
        goals.append(goal)
        return minimise(goal, constraints, Solver.HIGHS)

    return Shortcut(problem, rate_bounds(problem), counting).power_kw(), len(goals)


@pytest.mark.parametrize("solver", [Solver.HIGHS, Solver.ECOS, Solver.CLARABEL])
def test_random_nights_end_at_the_optimum_of_the_whole_program(monkeypatch, solver):
    shortened = 0
    for seed in range(40):
        problem, schedules = random_problem(seed), []
        for fewest_cells in (math.inf, 0):
            monkeypatch.setattr(stages, "_FEWEST_CELLS_FOR_SHORTCUT", fewest_cells)
            schedules.append(optimum(problem, solver=solver, fair_rounds=0))
        whole, short = schedules
        assert short.solver == whole.solver
        assert short.energy_kwh.sum() == pytest.approx(whole.energy_kwh.sum(), abs=1e-4)
        assert short.costs.sum() == pytest.approx(whole.costs.sum(), abs=1e-5)
        shortened += by_shortcut(problem)[0] is not None
    assert shortened >= 15


def test_a_run_is_split_where_its_room_is_too_uneven_for_the_cars():
    car = Job("a", 0, 3 * QUARTER_S, need_kwh=2, max_kw=4)
    power_kw, solves = by_shortcut(problem_of([0.1, 0.1, 0.3], [8, 1, 8], [car]))
    assert power_kw[0] == pytest.approx([4, 1, 3])
    assert solves > 1


def test_a_slot_that_was_left_out_comes_back_where_it_saves_money():
    # The guess gives `free` the cheapest slot and one more, and `bound` needs both of them.
    free = Job("free", 0, 4 * QUARTER_S, need_kwh=0.9, max_kw=4)
    bound = Job("bound", 0, 2 * QUARTER_S, need_kwh=2, max_kw=4)
    late = Job("late", 2 * QUARTER_S, 4 * QUARTER_S, need_kwh=0.05, max_kw=4)
    problem = problem_of([0.1, 0.2, 0.3, 0.9], [4, 4, 4, 4], [free, bound, late])
    assert by_shortcut(problem)[0] == pytest.approx(
        np.array([[0, 0, 3.6, 0], [4, 4, 0, 0], [0, 0, 0.2, 0]])
    )


def test_it_gives_no_answer_where_a_car_would_be_short():
    jobs = [Job(name, 0, QUARTER_S, need_kwh=1, max_kw=4) for name in "ab"]
    assert by_shortcut(problem_of([0.1, 0.1], [4, 40], jobs))[0] is None


def test_only_plain_problems_take_it():
    car = Job("a", 0, QUARTER_S, need_kwh=1, max_kw=4)
    plain = problem_of([0.1], [4], [car])
    assert is_plain(plain)
    assert not is_plain(replace(plain, nudge_per_kwh=np.zeros((1, 1))))
    assert not is_plain(replace(plain, room=np.ones((2, 1))))
    assert not is_plain(plain.with_jobs((replace(car, cost_cap=1.0),)))
    assert not is_plain(plain.with_jobs((replace(car, expected=True),)))


def test_the_interior_point_finds_the_same_cost_and_a_cap_is_still_judged(monkeypatch):
    scenario = load_scenario(ROOT / "tests/cases/paper-200-quarter-hours.json")
    by_simplex = plan(scenario)
    monkeypatch.setattr(stages, "_MOST_TIED_FOR_SIMPLEX", 0)
    result = plan(scenario, cost_cap=80)
    assert result.cost == pytest.approx(by_simplex.cost, rel=1e-7)
    assert (result.solver, by_simplex.solves, by_simplex.warnings) == ("highs", 1, [])
    assert "cannot be met" in result.warnings[0]
