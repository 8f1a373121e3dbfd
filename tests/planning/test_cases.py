"""The planner against optima that were computed independently."""

import json

import pytest

from controller import load_scenario, plan
from tests.support import ROOT

CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
FIGURES = {
    "least_cost": ("cost", {}),
    "revenue_at_least_cost": ("revenue", {"objective": "revenue", "cost_cap": "minimum"}),
    "revenue_uncapped": ("revenue", {"objective": "revenue", "cost_cap": "none"}),
    "revenue_at_baseline_cost": ("revenue", {"objective": "revenue"}),
    "baseline_cost": ("cost", {"scheme": "baseline"}),
    "least_shortfall_kwh": ("shortfall_kwh", {}),
}


@pytest.mark.parametrize("solver", ["ecos", "highs", "clarabel"])
@pytest.mark.parametrize(
    ("case", "figure"), [(case, figure) for case in EXPECTED for figure in EXPECTED[case]]
)
def test_matches_the_known_figure(case, figure, solver):
    field, options = FIGURES[figure]
    result = plan(load_scenario(CASES / f"{case}.json"), solver=solver, **options)
    assert getattr(result, field) == pytest.approx(EXPECTED[case][figure], rel=1e-4)
    assert result.solver == (None if figure == "baseline_cost" else solver)


def test_the_baseline_of_three_cars_step_by_step():
    """Room is 6, 7, 8 and 8 kW; a comes first, b takes what is left, and c finds nothing."""
    result = plan(load_scenario(CASES / "three-cars.json"), scheme="baseline")
    a, b, c = result.schedules
    assert a.power_kw == pytest.approx([4.4, 3.6, 0, 0])
    assert b.power_kw == pytest.approx([1.6, 3.4, 2.4, 0])
    assert c.shortfall_kwh == pytest.approx(1)
    assert result.cost == pytest.approx((4.4 + 1.6 * 0.75) * 0.35 + 7 * 0.25 + 2.4 * 0.15)
