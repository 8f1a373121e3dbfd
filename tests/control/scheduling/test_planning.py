"""When the aggregator plans, and what it makes of the answers."""

import pytest

from controller.model import events
from controller.model.commands import CarPlan, Receipt
from controller.model.curves import Series
from controller.model.demand import Demand
from controller.model.prices import Prices
from controller.model.site import Driver
from controller.model.time import HOUR_S
from controller.planning.live import PlanFailed, solve
from simulators.plant.visits import Battery
from tests.control.rig import START_S, Rig, hourly, virtual_site, visit

DEAR_THEN_CHEAP = Prices(hourly(0.4, 0.4, 0.1))


def waiting_rig(**settings):
    rig = Rig(prices=DEAR_THEN_CHEAP, **settings)
    rig.meter(0)
    rig.connect("a", kwh=10)
    assert (rig.kw("a"), rig.setpoints["a"].reason) == (0, "waiting")
    return rig


def test_a_plan_explains_itself():
    plan = waiting_rig().told(CarPlan)[-1]
    assert plan.explanation == (
        "Waiting until 20:00, when the price falls from 0.400 to 0.100 per kWh. "
        "It should cost 1.00, 3.00 less than charging at once."
    )
    assert (plan.expected_cost, plan.planned_kwh, plan.ready_at.hour) == (1, 10, 21)


def test_newcomers_are_planned_alone_and_everyone_at_every_kth():
    rig = Rig(options={"every": 3}, capacity_kw=100)
    for name in "abcdef":
        rig.connect(name)
    assert [len(request.free) for request in rig.requests] == [1, 1, 3, 1, 1, 6]


@pytest.mark.parametrize(("rescue", "short_kwh"), [(True, 0), (False, 10)])
def test_a_newcomer_who_does_not_fit_is_rescued(rescue, short_kwh):
    rig = Rig(options={"scheme": "per-arrival", "rescue": rescue}, capacity_kw=10)
    rig.connect("first")
    rig.connect("late", kwh=10, hours=2)
    assert [each for each in rig.told(CarPlan) if each.charger_id == "late"][
        -1
    ].shortfall_kwh == short_kwh


def test_a_burst_of_arrivals_shares_one_solve():
    rig = Rig(options={"gather_s": 0.1})
    for name in "abcde":
        rig.connect(name)
    rig.wait(0.1)
    rig.step()
    assert [len(request.free) for request in rig.requests] == [5]


@pytest.mark.parametrize(
    "change",
    [
        lambda rig: rig.obey(rounds=46, seconds=20),
        lambda rig: rig.send(events.Disconnected("b", "s")),
        lambda rig: rig.send(events.PricesChanged(Prices(hourly(0.1, 0.4)))),
        lambda rig: rig.obey(base_kw=5, rounds=11),
        lambda rig: rig.obey(rounds=40, takes={"a": lambda _: 10}),
    ],
    ids=["a slot passes", "a car leaves early", "prices change", "load strays", "energy strays"],
)
def test_it_plans_again_when(change):
    rig = waiting_rig()
    rig.connect("b")
    rig.obey(rounds=11)
    assert len(rig.requests) == 2
    change(rig)
    assert len(rig.requests) > 2


def test_a_plan_for_a_state_that_has_changed_is_not_applied():
    rig = Rig(prices=DEAR_THEN_CHEAP)
    rig.solves = False
    rig.meter(0)
    rig.connect("a", kwh=10)
    rig.send(events.Requested("a", departure_s=START_S + HOUR_S))
    rig.send(solve(rig.requests[0]))
    assert not rig.told(CarPlan)
    rig.connect("a", kwh=5, session="next")
    rig.send(solve(rig.requests[1]))
    assert not rig.told(CarPlan)
    rig.send(solve(rig.requests[2]))
    assert [(plan.session, plan.planned_kwh) for plan in rig.told(CarPlan)] == [("next", 5)]


@pytest.mark.parametrize("dies", [True, False])
def test_cars_charge_by_urgency_while_the_solver_is_gone(dies):
    rig = Rig(prices=DEAR_THEN_CHEAP, capacity_kw=10)
    rig.solves = False
    rig.connect("lax", hours=12)
    rig.connect("urgent", hours=4)
    if dies:
        rig.send(PlanFailed(rig.requests[0].number, "killed"))
    rig.obey()
    assert (rig.kw("urgent"), rig.kw("lax"), rig.setpoints["urgent"].reason) == (10, 0, "no-plan")
    rig.solves = True
    rig.obey(rounds=35)
    assert rig.aggregator.status(rig.now).health.planner == "ok"
    assert rig.setpoints["lax"].reason == "waiting"


def test_past_the_last_price_it_plans_on_an_estimate_and_puts_the_bill_right():
    def known(hours):
        rows = [(START_S + h * HOUR_S, START_S + (h + 1) * HOUR_S, 0.1 + (h >= 0)) for h in hours]
        return Prices(Series.from_rows(rows))

    rig = Rig(prices=known(range(-24, 0)))
    rig.meter(0)
    rig.connect("a")
    assert rig.told(CarPlan)[-1].price_estimated
    rig.obey(rounds=20, seconds=18)
    rig.send(events.PricesChanged(known(range(-24, 24))))
    assert not rig.told(CarPlan)[-1].price_estimated
    rig.send(events.Disconnected("a", "s"))
    (receipt,) = rig.told(Receipt)
    assert not receipt.price_estimated
    assert receipt.cost == pytest.approx(1.1 * receipt.energy_kwh, abs=1e-3) != 0


def test_charge_now_and_a_minimum_charge_ignore_the_price():
    rig = waiting_rig()
    rig.send(events.Requested("a", charge_now=True))
    assert (rig.kw("a"), rig.setpoints["a"].reason) == (10, "charge-now")
    site = virtual_site([visit("a", 0, 8, 20)], prices=DEAR_THEN_CHEAP, rules={"immediate_kwh": 5})
    site.run()
    assert site.plant.account.cost == pytest.approx(5 * 0.4 + 15 * 0.1, rel=0.08)


def test_a_drivers_cost_cap_stops_the_charge():
    rig = Rig()
    rig.meter(0)
    rig.connect("a", demand={"cost_cap": 0.1})
    assert rig.told(CarPlan)[-1].limited_by == "cost_cap"
    rig.obey(rounds=200, seconds=10)
    rig.send(events.Disconnected("a", "s"))
    assert rig.told(Receipt)[0].cost == pytest.approx(0.1, abs=0.006)


def test_plans_end_with_slack_and_a_tapering_car_still_makes_it():
    prices = Prices(hourly(0.4, 0.4, 0.4, 0.1))
    site = virtual_site([visit("a", 0, 4, 8, battery=Battery(40, 0.75, 0.95, 1))], prices=prices)
    site.run(START_S + 4 * HOUR_S - 120)
    assert site.plant.cars["a"].is_full
    site = virtual_site([visit("a", 0, 4, 10)], prices=prices)
    site.run(START_S + 4 * HOUR_S - 600)
    assert site.plant.cars["a"].is_full


def test_a_car_that_overstays_goes_on_charging():
    site = virtual_site([visit("a", 0, 4, 30, stated_departure_s=START_S + HOUR_S)])
    site.run()
    assert site.plant.account.sessions_served == 1


def test_a_guessed_demand_goes_on_with_room_to_spare_only():
    guessed = visit("guessed", 0, 6, 40, states_nothing=True)
    site = virtual_site([guessed, visit("b", 1, 3, 19)], capacity_kw=10, defaults={"energy_kwh": 5})
    site.run()
    assert site.plant.account.delivered_kwh > 58
    assert [each.shortfall_kwh for each in site.told if isinstance(each, Receipt)] == [0, 0]


def test_a_higher_priority_is_served_first():
    visits = [visit("a", 0, 2, 15), visit("doctor", 0, 2, 15, driver="7F")]
    site = virtual_site(visits, capacity_kw=10, drivers=[Driver(tag="7F", priority=1)])
    site.run()
    receipts = {each.charger_id: each for each in site.told if isinstance(each, Receipt)}
    assert receipts["doctor"].shortfall_kwh == 0
    assert receipts["a"].energy_kwh == pytest.approx(5, abs=0.1)


def test_a_request_changes_only_what_it_states():
    rig = Rig()
    by_soc = Demand(soc=0.5, target_soc=0.8, battery_kwh=50, efficiency=0.75)
    rig.send(events.Connected("a", "s", START_S + 8 * HOUR_S, by_soc, 10))
    rig.send(events.Requested("a", demand=Demand(target_soc=0.95)))
    rig.report("a", 0, soc=0.65)
    car = rig.aggregator.status(rig.now).cars[0]
    assert (car.wanted_kwh, car.departure.hour) == (20, 2)


def test_a_car_of_unknown_speed_is_started_early_enough_to_be_slow():
    site = virtual_site(
        [visit("a", 0, 8, 20, max_kw=3.68)],
        prices=Prices(hourly(*[0.4] * 6, 0.1)),
        charger=[{"id": "a"}],
    )
    deliver = site.deliver
    site.deliver = lambda message: deliver((*message[:2], message[2] | {"max_kw": None}))
    site.run()
    assert site.plant.account.sessions_served == 1


@pytest.mark.parametrize(("steady_kw", "short"), [(2, False), (17, True)])
def test_a_steady_base_load_is_expected_to_last_and_a_spike_is_not(steady_kw, short):
    rig = Rig()
    rig.obey(base_kw=steady_kw, rounds=20)
    rig.meter(17)
    rig.connect("a", kwh=40, hours=8)
    assert bool(rig.told(CarPlan)[-1].shortfall_kwh) is short


def test_a_plan_outlives_its_solver_for_five_minutes():
    rig = waiting_rig()
    rig.solves = False
    rig.send(events.PricesChanged(DEAR_THEN_CHEAP))
    rig.send(PlanFailed(rig.requests[-1].number, "killed"))
    rig.obey(rounds=14, seconds=20)
    assert (rig.kw("a"), "planner" in rig.problems()) == (0, True)
    rig.obey(rounds=2, seconds=20)
    assert (rig.kw("a"), rig.setpoints["a"].reason) == (10, "no-plan")
