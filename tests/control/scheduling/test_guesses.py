"""A car whose wish is a guess waits for cheaper hours only while that is safe."""

import pytest

from controller.control.aggregator import Aggregator
from controller.model import events
from controller.model.commands import CarPlan
from controller.model.demand import Demand
from controller.model.history import PastStay
from controller.model.prices import Prices
from controller.model.time import DAY_S, HOUR_S
from tests.control.house import House
from tests.control.rig import START_S, Rig, hourly, virtual_site, visit

CHEAP_NIGHT = Prices(hourly(*[0.4] * 6, *[0.1] * 6, 0.4))
LEARNS = {"anticipate": True, "slot_minutes": 30}
OVERNIGHT = (13, 10)


def teach(aggregator, stays, who="7F", last_day=1):
    """Each stay is its hours and its energy. They began at 18:00, a day apart."""
    for day, (hours, energy_kwh) in enumerate(stays, last_day):
        arrival_s = START_S - day * DAY_S
        aggregator.learn(PastStay(arrival_s, arrival_s + hours * HOUR_S, energy_kwh, 10, who))


def plugged_in(stays, last_day=1, options=None, connect=None, **site):
    rig = Rig(prices=CHEAP_NIGHT, options=LEARNS | (options or {}), **site)
    teach(rig.aggregator, stays, last_day=last_day)
    rig.meter(0)
    rig.send(events.Connected("a", "s", max_kw=10, driver="7F", **connect or {}))
    return rig


def played(stays, hours, energy_kwh, **site):
    car = visit("a", 0, hours, energy_kwh, states_nothing=True, driver="7F")
    site = virtual_site([car], prices=CHEAP_NIGHT, options=LEARNS, **site)
    teach(site.aggregator, stays)
    site.run()
    return site.plant.account


@pytest.mark.parametrize("stays", [[], [OVERNIGHT] * 3, [OVERNIGHT] * 27 + [(2, 10)] * 3])
def test_too_few_stays_or_a_few_short_ones_mean_charging_at_once(stays):
    assert plugged_in(stays).kw("a") == 10


def test_a_driver_who_always_stays_the_night_gets_its_price_and_all_the_energy():
    account = played([OVERNIGHT] * 30, hours=13, energy_kwh=25)
    assert account.sessions_served == 1
    assert account.cost == pytest.approx(2.5, abs=0.05)


def test_what_a_short_stay_needs_comes_first_and_the_rest_waits():
    stays = [OVERNIGHT, (13, 20), (1.5, 4)] * 10
    assert played(stays, hours=1.5, energy_kwh=4).sessions_served == 1
    long = played(stays, hours=13, energy_kwh=20)
    assert long.sessions_served == 1
    assert long.cost == pytest.approx(5 * 0.4 + 15 * 0.1, abs=0.1)


@pytest.mark.parametrize(("risk", "waits"), [(0, False), (0.01, False), (0.2, True)])
def test_one_key_sets_the_risk(risk, waits):
    rig = plugged_in([*[OVERNIGHT] * 28, (2, 10), (2, 10)], options={"shortfall_risk": risk})
    assert (rig.kw("a") == 0) is waits


def test_the_plan_says_what_was_assumed():
    text = plugged_in([]).told(CarPlan)[-1].explanation
    assert text.startswith("Charging at once, because waiting might leave the car short.")
    assert text.endswith("It assumes about 20 kWh, as nothing else is known.")
    plan = plugged_in([OVERNIGHT] * 30).told(CarPlan)[-1]
    assert (plan.assumed_departure.hour, round(plan.assumed_energy_kwh)) == (7, 10)
    assert "assumes about 10 kWh and a departure at 07:00, going by 30 similar" in plan.explanation


def test_habits_survive_a_restart_and_a_fortnights_holiday():
    rig = Rig(prices=CHEAP_NIGHT, options=LEARNS)
    teach(rig.aggregator, [OVERNIGHT] * 30, last_day=16)
    teach(rig.aggregator, [OVERNIGHT] * 14, who="neighbour")
    memory = rig.aggregator.checkpoint()[-1]
    rig.aggregator = Aggregator(rig.aggregator.setup)
    rig.aggregator.restore([], [], memory, rig.now)
    rig.meter(0)
    rig.send(events.Connected("a", "s", max_kw=10, driver="7F"))
    assert rig.setpoints["a"].reason == "waiting"
    assert "30 of them this car's" in rig.told(CarPlan)[-1].explanation


def test_a_configured_departure_is_planned_to_unless_drivers_leave_before_it():
    defaults = {"departure": "03:00", "energy_kwh": 10}
    for stays in ([], [OVERNIGHT] * 30):
        plan = plugged_in(stays, defaults=defaults).told(CarPlan)[-1]
        assert plan.slots[0].power_kw == 0
        assert plan.ready_at.timestamp() <= START_S + 9 * HOUR_S
    assert plugged_in([(2, 10)] * 30, defaults=defaults).kw("a") == 10


def test_a_stated_departure_with_a_guessed_demand_leaves_time_for_a_large_one():
    departure = {"departure_s": START_S + 8 * HOUR_S}
    assert plugged_in([(2, 8)] * 30, connect=departure).kw("a") == 0
    assert plugged_in([(13, 10), (13, 10), (13, 70)] * 10, connect=departure).kw("a") == 10


def test_a_stated_demand_with_a_guessed_departure_is_not_changed():
    rig = plugged_in([OVERNIGHT] * 30, connect={"demand": Demand(energy_kwh=17)})
    plan = rig.told(CarPlan)[-1]
    assert (rig.kw("a"), plan.planned_kwh, plan.assumed_energy_kwh) == (0, 17, None)


@pytest.mark.parametrize(("capacity_kw", "waits"), [(30, True), (12, False)])
def test_no_car_waits_where_cars_often_queue(capacity_kw, waits):
    rig = Rig(prices=CHEAP_NIGHT, options=LEARNS, capacity_kw=capacity_kw)
    for who in ("7F", "80"):
        teach(rig.aggregator, [OVERNIGHT] * 30, who)
    rig.meter(0)
    rig.send(events.Connected("a", "s", max_kw=10, driver="7F"))
    assert (rig.kw("a") == 0) is waits


def test_scarce_room_goes_to_the_driver_who_usually_leaves_soon():
    cars = [
        visit("a", 0, 13, 30, states_nothing=True, driver="7F"),
        visit("b", 0.5, 2.5, 10, states_nothing=True, driver="80"),
    ]
    site = virtual_site(cars, options=LEARNS, capacity_kw=10)
    teach(site.aggregator, [(13, 30)] * 10)
    teach(site.aggregator, [(2.5, 10)] * 10, who="80")
    site.run()
    assert site.plant.account.sessions_served == 2


def test_a_full_car_gives_up_its_room_at_once():
    house = House(charger=[{"id": name, "max_current_a": 16} for name in "ab"], max_current_a=17)
    nothing = {"states_nothing": True}
    first = house.plug("a", kwh=2, visit=nothing)
    house.wait(300)
    house.plug("b", visit=nothing)
    while not first.is_full:
        house.wait(10)
    house.wait(40)
    assert house.amperes("b") == 16


def test_a_car_that_only_broke_off_gets_its_room_back_on_a_full_site():
    house = House(charger=[{"id": name, "max_current_a": 16} for name in "ab"], max_current_a=17)
    nothing = {"states_nothing": True}
    first = house.plug("a", visit=nothing)
    house.wait(300).plug("b", visit=nothing)
    house.wait(60).change("a", cable_a=0)
    assert house.wait(60).amperes("b") == 16
    house.change("a")
    before_kwh = first.energy_kwh
    house.wait(1500)
    assert first.energy_kwh > before_kwh + 1


@pytest.mark.parametrize(("neighbours_stay_h", "waits"), [(13, True), (2, False)])
def test_a_short_record_counts_only_where_the_neighbours_bear_it_out(neighbours_stay_h, waits):
    rig = Rig(prices=CHEAP_NIGHT, options=LEARNS, capacity_kw=100)
    teach(rig.aggregator, [OVERNIGHT] * 8)
    for who in "123":
        teach(rig.aggregator, [OVERNIGHT, (neighbours_stay_h, 10)] * 20, who)
    rig.meter(0)
    rig.send(events.Connected("a", "s", max_kw=10, driver="7F"))
    assert (rig.kw("a") == 0) is waits


def test_a_car_that_falls_asleep_in_a_pause_is_woken_and_not_taken_for_full():
    house = House()
    car = house.plug(visit={"states_nothing": True}, sleeps_after_s=600)
    house.wait(600).set_load(24)
    house.wait(900).set_load(1)
    before_kwh = car.energy_kwh
    house.wait(1200)
    assert car.energy_kwh > before_kwh + 1


@pytest.mark.parametrize(("early_stays", "waits"), [(0, True), (1, False)])
def test_a_stated_departure_is_not_waited_for_if_one_in_a_hundred_leaves_long_before(
    early_stays, waits
):
    rig = Rig(prices=CHEAP_NIGHT, options=LEARNS, capacity_kw=100)
    for number in range(100):
        arrival_s = START_S - (number // 2 + 1) * DAY_S
        left_s = arrival_s + (2 if number < early_stays else 12.9) * HOUR_S
        rig.aggregator.learn(PastStay(arrival_s, left_s, 10, 10, "80", arrival_s + 13 * HOUR_S, 10))
    rig.meter(0)
    rig.connect("a", kwh=10, hours=13)
    assert (rig.kw("a") == 0) is waits
