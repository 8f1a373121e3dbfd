"""Pooling regulation down changes the time of a plan, and never its optimum."""

import pytest

from controller import load_scenario, plan
from controller.planning.reductions import pooling
from tests.support import ROOT


@pytest.mark.parametrize("cost_cap", ["none", "minimum"])
@pytest.mark.parametrize("case", ["paper-20", "paper-200", "minimum-rate", "too-little-room"])
def test_any_first_guess_ends_at_the_same_optimum(monkeypatch, case, cost_cap):
    scenario, revenues = load_scenario(ROOT / f"tests/cases/{case}.json"), []
    for rates_per_room in (1e9, 3.0, 0.0):
        monkeypatch.setattr(pooling, "_RATES_PER_ROOM", rates_per_room)
        result = plan(scenario, objective="revenue", cost_cap=cost_cap)
        assert not [warning for warning in result.warnings if "failed" in warning]
        revenues.append(result.revenue)
    assert revenues == pytest.approx([revenues[0]] * 3, rel=1e-5)
