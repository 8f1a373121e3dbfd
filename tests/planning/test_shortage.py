"""The quicker ways to split a shortage end at the same split as the rounds on the whole program."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controller.model.connection import Loading
from controller.planning.optimum import optimum
from controller.planning.problem import Job, Problem
from controller.planning.program import shortage
from controller.planning.reductions import supply

SLOTS = 16


def problem_of(room, jobs):
    return Problem(
        edges_s=np.arange(len(room[0]) + 1) * 3600.0,
        price_per_kwh=0.1 + np.arange(len(room[0])) % 5 / 100,
        regulation_per_kw_h=np.zeros(len(room[0])),
        markup_per_kwh=0.0,
        room=np.array(room, dtype=float),
        jobs=tuple(jobs),
    )


def overbooked(seed, *, on_phases):
    random = np.random.default_rng(seed)
    jobs = []
    for number in range(12):
        loadings = [Loading(0, 1.0)]
        if on_phases:
            phases = [1, 2, 3] if number % 4 == 0 else [number % 4]
            loadings += [Loading(phase, 4.35 / len(phases)) for phase in phases]
        arrival_s = random.choice([0, 0, 0, 9000])
        departure_s, need_kwh = random.uniform(4, SLOTS) * 3600, random.uniform(8, 30)
        job = Job(str(number), arrival_s, departure_s, need_kwh, random.choice([3.7, 7.4]))
        jobs.append(replace(job, loadings=tuple(loadings), priority=int(seed % 2 and number < 2)))
    room = [random.uniform(4, 16, SLOTS), *random.uniform(6, 25, (3 * on_phases, SLOTS))]
    return problem_of(room, jobs)


def planned(monkeypatch, problem, *, quickly):
    monkeypatch.setattr(supply, "_FEWEST_POOLED_CELLS", 1 if quickly else math.inf)
    monkeypatch.setattr(shortage, "_FEWEST_CARS_FOR_SQUARES", 2 if quickly else math.inf)
    schedule = optimum(problem)
    assert schedule.warnings == []
    return schedule


@pytest.mark.parametrize("on_phases", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_each_car_gets_the_same_energy_at_the_same_cost(monkeypatch, seed, on_phases):
    problem = overbooked(seed, on_phases=on_phases)
    slow, quick = (planned(monkeypatch, problem, quickly=each) for each in (False, True))
    assert slow.shortfall_kwh.sum() > 1
    assert quick.energy_kwh == pytest.approx(slow.energy_kwh, abs=5e-3)
    assert quick.costs.sum() == pytest.approx(slow.costs.sum(), rel=1e-5)


def test_a_split_that_needs_more_than_a_cars_rate_is_found_out(monkeypatch):
    # In a pool, `large` could use the whole first hour. Alone, it gets 4 kWh of it.
    jobs = [Job("large", 0, 6 * 3600, 8, 4), Job("small", 0, 6 * 3600, 1, 4)]
    problem = problem_of([[8, 0.2, 0, 0, 0.1, 0.1]], jobs)
    assert planned(monkeypatch, problem, quickly=True).energy_kwh == pytest.approx(
        [4.4, 1], abs=1e-3
    )


def test_many_levels_take_no_more_programs_than_one(monkeypatch):
    jobs = [Job(str(n), n * 3600, (n + 1) * 3600, 4.0 + n, 10) for n in range(12)]
    schedule = optimum(problem_of([[3] * 12], [*jobs, Job("all night", 0, 12 * 3600, 6, 10)]))
    assert schedule.energy_kwh.sum() == pytest.approx(36, abs=1e-3)
    assert schedule.solves == 2
