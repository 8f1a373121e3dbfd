"""Drivers are told when the monthly peak makes their charge dearer, and the site what it saves."""

import pytest

from controller.model.commands import CarPlan, SitePlan
from controller.model.prices import Prices
from controller.web.peak_saving import cheapest
from tests.control.rig import Rig, hourly


def night(peak_per_kw, capacity_kw=60):
    """Four cars of 10 kWh, and one cheap hour in which all of them would fit under 60 kW."""
    prices = Prices(hourly(0.5, 0.5, 0.5, 0.1, 0.5), peak_per_kw=peak_per_kw)
    rig = Rig(prices=prices, capacity_kw=capacity_kw)
    rig.meter(0)
    for name in "abcd":
        rig.connect(name, kwh=10, hours=6)
    return rig, {plan.charger_id: plan for plan in rig.told(CarPlan)}


def test_a_plan_that_the_peak_makes_dearer_says_so_and_the_site_sees_the_difference():
    rig, plans = night(peak_per_kw=50)
    dearer = [plan for plan in plans.values() if plan.expected_cost > 1.01]
    assert dearer and all(
        plan.avoids_peak and "monthly peak" in plan.explanation for plan in dearer
    )
    cars = [(car, plans[car.id]) for car in rig.aggregator.status(rig.now).cars]
    peak_kw, extra_cost = cheapest(rig.told(SitePlan)[-1], cars)
    assert peak_kw == pytest.approx(40)
    assert extra_cost == pytest.approx(sum(p.expected_cost for p in plans.values()) - 4, abs=0.01)


@pytest.mark.parametrize(("peak_per_kw", "capacity_kw"), [(0, 60), (0, 20), (0.001, 20)])
def test_the_peak_is_not_blamed_for_what_the_wiring_or_nothing_does(peak_per_kw, capacity_kw):
    _, plans = night(peak_per_kw, capacity_kw)
    assert [plan.avoids_peak for plan in plans.values()] == [False] * 4
