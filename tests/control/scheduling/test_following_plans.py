"""Plans that hold on real chargers: a stated rate may be wrong, and none is below the lowest."""

import pytest

from controller.control.dispatch.allocation import Budget, allocate
from controller.control.dispatch.power_request import PowerRequest
from controller.model.commands import CarPlan, Reason, Setpoint
from controller.model.curves import Constant
from controller.model.prices import Prices
from simulators.plant.behaviour import Behaviour
from tests.control.rig import Rig, hourly, virtual_site, visit

CHEAP_MORNING = Prices(hourly(*[0.4] * 9, 0.1))
PEAK_CHARGE = Prices(Constant(0.1), peak_per_kw=15)
THREE_PHASES = [{"id": "a", "max_current_a": 16}]
LEARNS = {"anticipate": True}


@pytest.mark.parametrize("charger", [[], [{"id": "a"}]])
@pytest.mark.parametrize(
    ("stated_kw", "phases", "cable_a", "energy_kwh"),
    [(22, 3, 13, 50), (22, 3, 20, 50), (7.36, 1, 13, 25), (22, 1, 16, 30)],
)
def test_a_car_behind_a_weak_cable_gets_its_energy(charger, stated_kw, phases, cable_a, energy_kwh):
    weak = Behaviour(cable_a=cable_a)
    car = visit("a", 0, 12, energy_kwh, stated_kw, phases=phases, behaviour=weak)
    options = {"slot_minutes": 30}
    site = virtual_site(
        [car], prices=CHEAP_MORNING, capacity_kw=30, charger=charger, options=options
    )
    site.run()
    assert site.plant.account.sessions_served == 1


def test_showing_a_true_rate_costs_next_to_nothing():
    site = virtual_site([visit("a", 0, 12, 50, 22)], prices=CHEAP_MORNING, capacity_kw=30)
    site.run()
    assert site.plant.account.cost == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize(("energy_kwh", "peak_kw"), [(20, 4.14), (58, 4.83)])
def test_a_flat_plan_runs_at_the_lowest_legal_rate_that_is_enough(energy_kwh, peak_kw):
    car = visit("a", 0, 13, energy_kwh, 11.04, phases=3)
    site = virtual_site([car], prices=PEAK_CHARGE, charger=THREE_PHASES, options=LEARNS)
    site.run()
    assert site.plant.account.sessions_served == 1
    assert site.plant.peaks_kw["2026-01"] == pytest.approx(peak_kw, abs=0.03)


def test_cars_on_their_plans_do_not_sprint_at_the_end():
    cars = [visit(name, 0, 8, 28, 7.4) for name in "abcd"]
    site = virtual_site(cars, prices=PEAK_CHARGE, capacity_kw=40, options=LEARNS)
    site.run()
    assert site.plant.account.sessions_served == 4
    assert site.plant.peaks_kw["2026-01"] == pytest.approx(14, abs=0.2)
    assert not any(each.reason == "urgent" for each in site.told if isinstance(each, Setpoint))


@pytest.mark.parametrize(("below_peak_kw", "offer_kw"), [(0, 4.14), (7, 6.9)])
def test_a_car_that_is_only_kept_awake_takes_no_spare_room_above_the_peak(below_peak_kw, offer_kw):
    rig = Rig(charger=THREE_PHASES)
    rig.connect("a", max_kw=11.04, phases=3)
    stay = rig.aggregator.stays["a"]
    request = PowerRequest(stay, 4.14, Reason.KEEP_AWAKE, spare_kw=11.04, protected=True)
    budget = Budget([each.maximum for each in stay.wiring.constraints], below_peak_kw)
    (share,) = allocate([request], budget, rig.now.steady_s)
    assert share.offer_kw == pytest.approx(offer_kw)


def test_a_new_site_pays_nothing_to_keep_its_peak_free_for_cars_that_may_never_come():
    prices, bills = Prices(hourly(*[0.4] * 5, 0.1), peak_per_kw=50), []
    for anticipate in (False, True):
        cars = [visit(name, 0, 12, 20, 7.4) for name in "abcdef"]
        options = {"anticipate": anticipate, "slot_minutes": 60}
        site = virtual_site(cars, prices=prices, capacity_kw=200, options=options)
        site.run()
        bills.append((site.plant.account.cost, site.plant.peak_cost))
    assert bills[1] == pytest.approx(bills[0], rel=0.02)


def test_a_small_charge_uses_the_cheap_hour():
    prices = Prices(hourly(0.4, 0.1, 0.4))
    site = virtual_site(
        [visit("a", 0, 5, 0.4, 11.04, phases=3)], prices=prices, charger=THREE_PHASES
    )
    site.run()
    assert site.plant.account.cost == pytest.approx(0.04, abs=0.002)


def test_the_plan_told_has_no_rate_below_the_lowest():
    rig = Rig(prices=PEAK_CHARGE, charger=THREE_PHASES)
    rig.meter(0)
    rig.connect("a", kwh=20, hours=13, max_kw=11.04)
    plan = rig.told(CarPlan)[-1]
    assert {slot.power_kw for slot in plan.slots} == {0, 4.14}
    assert plan.planned_kwh == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize(("goes_on", "energy_kwh"), [(False, 10), (True, 15)])
def test_a_site_can_let_cars_take_more_than_they_stated(goes_on, energy_kwh):
    car = visit("a", 0, 3, 15, stated_energy_kwh=10)
    site = virtual_site([car], rules={"charge_past_demand": goes_on, "preconditioning_kwh": 0})
    site.run()
    assert site.plant.account.delivered_kwh == pytest.approx(energy_kwh, abs=0.9)
