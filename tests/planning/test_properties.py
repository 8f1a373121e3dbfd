"""Random fleets, checked by sums that share nothing with the formulation."""

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Scenario, Task, plan

START = datetime(2026, 3, 28, 12, tzinfo=UTC)
SLACK = 1e-4


@st.composite
def scenarios(draw):
    slots, slot_minutes = draw(st.integers(1, 8)), draw(st.sampled_from([7, 15, 60, 600]))

    def series(low, high, scale):
        return [draw(st.integers(low, high)) / scale for _ in range(slots)]

    tasks = []
    for number in range(draw(st.integers(0, 5))):
        arrival = draw(st.integers(0, slots * slot_minutes - 1))
        departure = draw(st.integers(arrival + 1, slots * slot_minutes))
        tasks.append(
            Task(
                id=str(number),
                arrival=START + timedelta(minutes=arrival),
                departure=START + timedelta(minutes=departure),
                energy_kwh=draw(st.integers(0, 12)) / 10 * 5 * (departure - arrival) / 60,
                max_kw=draw(st.sampled_from([3.3, 7.4, 11])),
                min_kw=draw(st.sampled_from([0, 0, 1.4])),
                cost_cap=draw(st.sampled_from([None, None, 0.0, 0.5])),
            )
        )
    return Scenario(
        start=START,
        slot_minutes=slot_minutes,
        capacity_kw=draw(st.integers(0, 30)),
        markup_per_kwh=0.05,
        energy_price_per_kwh=series(-20, 40, 100),
        regulation_price_per_kw_h=series(0, 30, 1000),
        base_load_kw=series(-3, 12, 1),
        tasks=tasks,
    )


def connected_hours(scenario, task, slot):
    length = timedelta(minutes=scenario.slot_minutes)
    start = scenario.start + slot * length
    overlap = min(task.departure, start + length) - max(task.arrival, start)
    return max(overlap.total_seconds(), 0) / 3600


def assert_keeps_every_limit(scenario, result):
    slot_hours, revenue = scenario.slot_minutes / 60, 0.0
    for slot, base_kw in enumerate(scenario.base_load_kw):
        load_kw = sum(s.power_kw[slot] + s.regulation_down_kw[slot] for s in result.schedules)
        assert load_kw <= max(scenario.capacity_kw - base_kw, 0) + SLACK
    for task, schedule in zip(scenario.tasks, result.schedules, strict=True):
        left_kwh, cost = task.energy_kwh, 0.0
        for slot, power_kw in enumerate(schedule.power_kw):
            hours = connected_hours(scenario, task, slot)
            up_kw, down_kw = schedule.regulation_up_kw[slot], schedule.regulation_down_kw[slot]
            assert min(power_kw, up_kw, down_kw) >= 0
            assert power_kw + down_kw <= (task.max_kw if hours else 0) + SLACK
            assert up_kw <= power_kw + SLACK
            if hours < slot_hours - 1e-9:
                assert up_kw == down_kw == 0
            else:
                assert (power_kw + down_kw) * hours <= left_kwh + 1e-3
            left_kwh -= power_kw * hours
            cost += power_kw * hours * (scenario.energy_price_per_kwh[slot] + 0.05)
            revenue += (up_kw + down_kw) * hours * scenario.regulation_price_per_kw_h[slot]
            revenue += 0.05 * power_kw * hours
        assert schedule.id == task.id
        assert schedule.shortfall_kwh == pytest.approx(left_kwh, abs=2e-3)
        assert schedule.cost == pytest.approx(cost, abs=1e-6)
        assert task.cost_cap is None or cost <= task.cost_cap + 1e-3
    assert result.revenue == pytest.approx(revenue, abs=1e-6)
    assert not any("no solver" in warning for warning in result.warnings)


@pytest.mark.parametrize("objective", ["cost", "revenue"])
@pytest.mark.parametrize("scheme", ["static", "per-arrival", "updating", "baseline"])
@given(
    scenario=scenarios(),
    solver=st.sampled_from(["auto", "ecos", "highs", "clarabel"]),
    cost_cap=st.sampled_from(["baseline", "none", "minimum", 1.0]),
)
def test_every_scheme_keeps_every_limit(scheme, objective, scenario, solver, cost_cap):
    result = plan(scenario, scheme=scheme, objective=objective, solver=solver, cost_cap=cost_cap)
    assert_keeps_every_limit(scenario, result)


@given(scenarios())
def test_no_scheme_beats_knowing_everything(scenario):
    tasks = [task.model_copy(update={"min_kw": 0}) for task in scenario.tasks]
    scenario = scenario.model_copy(update={"tasks": tasks})
    best = plan(scenario)
    for scheme in ("updating", "baseline"):
        other = plan(scenario, scheme=scheme)
        assert best.energy_kwh >= other.energy_kwh - 1e-3
        if not best.shortfall_kwh and not other.shortfall_kwh:
            assert best.cost <= other.cost + 1e-3
