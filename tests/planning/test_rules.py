"""The model's rules, each on a night small enough to work out by hand."""

from datetime import UTC, datetime, timedelta

import pytest

import controller
from controller import InputError, Scenario, Task, load_scenario, plan
from controller.model.options import Solver
from controller.planning.program import stages
from controller.planning.program.linear_program import Program
from controller.planning.program.solvers import SolverFailed
from tests.support import ROOT

START = datetime(2026, 1, 15, 18, tzinfo=UTC)


def task(name, energy_kwh, arrives_h=0, leaves_h=2, max_kw=10, **more):
    arrival, departure = (START + timedelta(hours=hours) for hours in (arrives_h, leaves_h))
    return Task(
        id=name, arrival=arrival, departure=departure, energy_kwh=energy_kwh, max_kw=max_kw, **more
    )


def night(*tasks, prices=(0.3, 0.1), capacity_kw=10, **more):
    return Scenario(
        start=START,
        slot_minutes=60,
        capacity_kw=capacity_kw,
        energy_price_per_kwh=list(prices),
        tasks=list(tasks),
        **more,
    )


def energies(result):
    return [schedule.energy_kwh for schedule in result.schedules]


def test_the_api_is_what_the_docs_say():
    text = (ROOT / "docs/reference/planning.md").read_text()
    assert all(f"`{name}" in text and getattr(controller, name) for name in controller.__all__)
    example = text.split("```python\n")[1].split("```")[0].replace("tests/", f"{ROOT}/tests/")
    names = {}
    exec(example, names)
    assert names["result"].cost == pytest.approx(2.89)


@pytest.mark.parametrize("solver", ["ecos", "highs", "clarabel"])
def test_a_shortfall_is_split_level_by_level(solver):
    # "slow" can reach a tenth at most; the other two then share the 18 kWh left evenly.
    result = plan(night(task("slow", 20, max_kw=1), task("a", 10), task("b", 26)), solver=solver)
    assert energies(result) == pytest.approx([2, 5, 13], abs=1e-3)


def test_most_energy_comes_before_fairness():
    result = plan(night(task("early", 20, leaves_h=1), task("all night", 10)))
    assert energies(result) == pytest.approx([10, 10], abs=1e-3)


def test_a_drivers_cap_is_hard():
    result = plan(night(task("a", 15, cost_cap=1.6)))
    assert (result.cost, result.shortfall_kwh) == pytest.approx((1.6, 3), abs=1e-3)


def test_a_fleets_cap_binds_revenue_and_is_raised_if_impossible():
    scenario = night(task("a", 10, max_kw=10), regulation_price_per_kw_h=[0.0, -0.1])
    assert plan(scenario, objective="revenue", cost_cap="none").cost == pytest.approx(3, abs=1e-4)
    assert plan(scenario, objective="revenue", cost_cap=2).cost == pytest.approx(2, abs=1e-4)
    raised = plan(scenario, objective="revenue", cost_cap=0.5)
    assert raised.cost == pytest.approx(1, abs=1e-4)
    assert "raised to the least possible cost, 1" in raised.warnings[0]


def test_minimum_rates_give_way_to_the_need_and_to_the_wiring():
    small = plan(night(task("a", 2, min_kw=3)))
    assert small.schedules[0].power_kw == pytest.approx([1, 1])
    assert "lowered to 1" in small.warnings[0]
    crowded = plan(night(task("a", 8, min_kw=4), task("b", 8, min_kw=4), base_load_kw=[8, -4]))
    assert crowded.peak_kw == pytest.approx(10)
    assert crowded.shortfall_kwh == 0


def test_a_stay_of_several_days_finds_its_cheapest_hour():
    prices = [0.3] * 72
    prices[61] = -0.1
    result = plan(night(task("a", 10, leaves_h=71.5), prices=prices))
    assert result.schedules[0].power_kw[61] == pytest.approx(10)


def test_a_latecomer_is_starved_rescued_or_updated():
    scenario = night(task("first", 10), task("late", 10, arrives_h=0.5), prices=(0.3, 0.1))
    alone = plan(scenario, scheme="per-arrival", rescue=False)
    assert energies(alone) == pytest.approx([10, 5], abs=1e-3)
    assert plan(scenario, scheme="updating", every=3, rescue=False).solves == alone.solves
    # The first car cannot go back to the half hour that has passed.
    for options in ({"scheme": "per-arrival"}, {"scheme": "updating", "rescue": False}):
        result = plan(scenario, **options)
        assert result.energy_kwh == pytest.approx(17.5, abs=1e-3)
        assert result.schedules[0].power_kw[0] <= 5 + 1e-6


def test_updating_keeps_the_regulation_of_a_slot_in_which_a_car_arrives():
    scenario = load_scenario(ROOT / "tests" / "cases" / "paper-20.json")
    static, updating = (
        plan(scenario, objective="revenue", scheme=s) for s in ("static", "updating")
    )
    assert updating.revenue == pytest.approx(static.revenue, rel=0.01)


def test_a_failing_solver_is_followed_by_the_next_and_at_last_by_urgency(monkeypatch):
    real, broken = stages.minimise, {Solver.HIGHS}

    def minimise(goal, constraints, solver, **hints):
        if solver in broken:
            raise SolverFailed("it broke")
        return real(goal, constraints, solver, **hints)

    monkeypatch.setattr(stages, "minimise", minimise)
    scenario = night(task("lax", 10), task("urgent", 10, leaves_h=1))
    assert plan(scenario).solver == "clarabel"
    broken.update(Solver)
    result = plan(scenario)
    assert (result.solver, result.shortfall_kwh) == (None, 0)
    assert "urgency" in result.warnings[-1]


def test_an_answer_that_breaks_a_limit_is_never_used(monkeypatch):
    real, errors = Program.rates_kw, iter([1.01])
    monkeypatch.setattr(Program, "rates_kw", lambda p: (real(p)[0] * next(errors, 1), real(p)[1]))
    result = plan(night(task("a", 8), task("b", 8)))
    assert result.peak_kw <= 10
    assert result.warnings == ["solver highs failed: its answer breaks the wiring"]


@pytest.mark.parametrize("option", [{"objective": "fun"}, {"every": 0}, {"cost_cap": "nan"}])
def test_a_wrong_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        plan(night(), **option)
