"""Learning from the site's own history, and the rest of the bill."""

from itertools import product

import numpy as np
import pytest

from controller.control.memory import SiteMemory
from controller.model import events
from controller.model.commands import CarPlan, SitePlan
from controller.model.curves import Constant
from controller.model.history import PastStay
from controller.model.prices import Prices
from controller.model.time import DAY_S, HOUR_S
from controller.planning.forecast.arrivals import expected_jobs
from controller.planning.forecast.base_load import BaseLoadForecast
from controller.planning.forecast.history import History
from tests.control.rig import START_S, ZONE, Rig, hourly, virtual_site, visit

CHEAP_LATE = Prices(hourly(0.4, 0.4, 0.1, 0.1, 0.4))
LEARNS = {"anticipate": True, "slot_minutes": 30, "finish_early_minutes": 0}


def teach(aggregator, arrives_h, leaves_h, energy_kwh, days=(7, 14, 21), **more):
    for day in days:
        times_s = (START_S - day * DAY_S + hours * HOUR_S for hours in (arrives_h, leaves_h))
        aggregator.learn(PastStay(*times_s, energy_kwh, 10, **more))


@pytest.mark.parametrize(("anticipate", "served"), [(False, 0), (True, 2)])
def test_room_is_kept_for_the_car_that_always_comes_late(anticipate, served):
    site = virtual_site(
        [visit("early", 0, 4, 18), visit("late", 2, 4, 18)],
        prices=CHEAP_LATE,
        capacity_kw=10,
        options=LEARNS | {"anticipate": anticipate},
    )
    teach(site.aggregator, 2, 4, 18, days=range(1, 9))
    site.run()
    assert site.plant.account.sessions_served == served


def test_expected_cars_take_nothing_from_a_car_that_is_there():
    rig = Rig(prices=CHEAP_LATE, capacity_kw=10, options=LEARNS)
    teach(rig.aggregator, 0.5, 4, 35, days=range(1, 9))
    rig.connect("a", kwh=39, hours=4)
    assert rig.told(CarPlan)[-1].planned_kwh == pytest.approx(39, abs=0.01)


@pytest.mark.parametrize(("capacity_kw", "starts_now"), [(10, True), (100, False)])
def test_with_no_history_a_tight_site_charges_early(capacity_kw, starts_now):
    rig = Rig(prices=Prices(hourly(*[0.4] * 4, 0.1)), capacity_kw=capacity_kw, options=LEARNS)
    rig.meter(0)
    for name in "abc":
        rig.connect(name, kwh=25, hours=12)
    assert (sum(rig.kw(name) for name in "abc") > 0) is starts_now


def test_a_lone_car_with_no_history_gets_the_cheapest_plan():
    rig = Rig(prices=Prices(hourly(*[0.2] * 4, -0.1, 0.2)), capacity_kw=12, options=LEARNS)
    rig.connect("a", kwh=10, hours=6)
    assert rig.told(CarPlan)[-1].expected_cost == -1


@pytest.mark.parametrize(("taught", "served"), [(False, 0), (True, 1)])
def test_a_driver_who_leaves_before_the_stated_time_is_served(taught, served):
    car = visit("a", 0, 2, 10, stated_departure_s=START_S + 4 * HOUR_S)
    site = virtual_site([car], prices=CHEAP_LATE, options=LEARNS)
    for day in (1, 2, 3) if taught else ():
        stated_s = START_S - day * DAY_S + 4 * HOUR_S
        teach(site.aggregator, 0, 2, 10, [day], who="a", stated_departure_s=stated_s)
    site.run()
    assert site.plant.account.sessions_served == served


def expected_kwh(present, now_s=START_S):
    history = History([], ZONE)
    for day in range(1, 15):
        # Two drivers come every evening, at 17:00 or at 20:00.
        for who, hours in (("a", -1 if day % 2 else 2), ("b", 2 if day % 2 else -1)):
            arrival_s = START_S - day * DAY_S + hours * HOUR_S
            history.add(PastStay(arrival_s, arrival_s + 10 * HOUR_S, 10, 7, who))
    here = [PastStay(now_s - HOUR_S, now_s + 9 * HOUR_S, 10, 7, who) for who in present]
    jobs = expected_jobs(history, here, now_s, now_s + 8 * HOUR_S)
    return sum(job.need_kwh * job.likely_share for job in jobs)


def test_the_cars_expected_are_those_that_have_not_come_yet():
    assert [expected_kwh(present) for present in ("", "a", "ab")] == pytest.approx([20, 10, 0])


def test_a_holiday_does_not_shrink_the_room_kept_for_cars_to_come():
    def most_kwh(quiet_days):
        history = History([], ZONE)
        for day, who in product(range(1, 70), range(10)):
            arrival_s = START_S - day * DAY_S + HOUR_S
            if day > quiet_days or who < 3:
                history.add(PastStay(arrival_s, arrival_s + 10 * HOUR_S, 10, 7, str(who)))
        jobs = expected_jobs(history, [], START_S, START_S + 8 * HOUR_S)
        return sum(job.need_kwh for job in jobs)

    assert most_kwh(quiet_days=14) >= most_kwh(quiet_days=0) > 100


def test_history_stays_bounded():
    rig = Rig()
    teach(rig.aggregator, 0, 1, 1, days=range(400, 0, -1))
    assert len(rig.aggregator.checkpoint()[-1].stays) == 90


def test_the_base_load_is_learned_by_kind_of_day_and_corrected_by_the_latest_reading():
    forecast = BaseLoadForecast(Constant(2), ZONE, {})
    for quarter in range(7 * 96 + 1):
        at_s = START_S - 18 * HOUR_S + quarter * 900
        forecast.observe(4 if quarter >= 5 * 96 else 12 if quarter % 96 >= 80 else 6, at_s)
    monday_s = START_S + 7 * DAY_S + np.arange(7.0) * HOUR_S
    assert forecast.predict_kw(monday_s, None) == pytest.approx([6, 6, 12, 12, 12, 12])
    assert forecast.predict_kw(monday_s + 5 * DAY_S, None) == pytest.approx([4] * 6)
    corrected_kw = forecast.predict_kw(monday_s, 10)
    assert corrected_kw[0] == 10
    assert 12 < corrected_kw[5] < 12.5


def test_a_peak_charge_flattens_the_load_down_to_the_peak_already_paid_for():
    prices = Prices(hourly(0.4, 0.4, 0.1, 0.1, 0.4), peak_per_kw=15)
    for so_far_kw, peak_kw in ((0, 4), (7, 7)):
        site = virtual_site(
            [visit("a", 0, 4, 16)], prices=prices, options={"finish_early_minutes": 0}
        )
        site.aggregator.restore([], [], SiteMemory({"2026-01": so_far_kw, "2025-12": 50}), site.now)
        site.run()
        assert site.plant.peaks_kw["2026-01"] == pytest.approx(peak_kw, abs=0.1)
        assert site.plant.account.sessions_served == 1
        assert site.aggregator.checkpoint()[-1].peaks_kw["2026-01"] == pytest.approx(
            peak_kw, abs=0.1
        )


def test_a_grid_fee_moves_charging_and_is_billed():
    prices = Prices(hourly(0.1, 0.2), grid_fee_per_kwh=hourly(0.3, 0.05))
    site = virtual_site([visit("a", 0, 4, 10)], prices=prices)
    site.run()
    # The car shows its rate for a few seconds beforehand.
    assert site.plant.account.cost == pytest.approx(2.5, abs=0.003)


@pytest.mark.parametrize(("export_per_kwh", "surplus_kwh"), [(0.05, 6), (0.25, 0)])
def test_solar_surplus_is_worth_its_export_price(export_per_kwh, surplus_kwh):
    prices = Prices(hourly(0.3, 0.3, 0.2), export_per_kwh=Constant(export_per_kwh))
    site = virtual_site([visit("a", 0, 5, 10)], prices=prices, base_load_kw=hourly(-3, -3, 1))
    site.run()
    assert site.plant.solar_saving == pytest.approx(surplus_kwh * (0.3 - export_per_kwh), abs=0.02)


def test_a_grid_limit_is_planned_for_kept_and_ends():
    site = virtual_site([visit("a", 0, 4.5, 20)], prices=CHEAP_LATE)
    start_s, end_s, during_kw = START_S + 2 * HOUR_S, START_S + 3 * HOUR_S, []
    site.aggregator.apply(events.GridLimit("dso", 4, start_s, end_s), site.now)
    site.plant.observers.append(
        lambda a_s, b_s: a_s < end_s and b_s > start_s and during_kw.append(site.plant.cars_kw)
    )
    site.run()
    assert max(during_kw) == pytest.approx(4)
    assert site.plant.account.cost == pytest.approx(14 * 0.1 + 6 * 0.4, abs=0.05)
    assert site.plant.account.sessions_served == 1


@pytest.mark.parametrize(("anticipate", "all_served"), [(False, False), (True, True)])
def test_a_reserve_of_a_tenth_absorbs_load_that_nobody_expected(anticipate, all_served):
    site = virtual_site(
        [visit("a", 0, 8, 18), visit("b", 0, 8, 18)],
        real_base_kw=hourly(*[0] * 7, 1.5),
        prices=Prices(hourly(0.4, 0.4, 0.4, 0.4, 0.35, 0.3, 0.2, 0.1, 0.4)),
        capacity_kw=10,
        options=LEARNS | {"anticipate": anticipate},
    )
    site.run()
    assert (site.plant.account.sessions_served == 2) is all_served


@pytest.mark.parametrize("objective", ["cost", "revenue"])
def test_merging_slots_keeps_every_limit_and_the_plans_worth(objective):
    prices = Prices(hourly(0.4, 0.3, 0.1, 0.2, 0.15, 0.5), hourly(0.01, 0.05, 0.02))
    costs = []
    for merge in (False, True):
        options = {"objective": objective, "merge_slots": merge}
        rig = Rig(prices=prices, capacity_kw=12, options=options)
        for name, hours in (("a", 3.4), ("b", 5.1), ("c", 7)):
            rig.connect(name, kwh=14, hours=hours)
        plans = {plan.charger_id: plan for plan in rig.told(CarPlan)}.values()
        assert [plan.planned_kwh for plan in plans] == pytest.approx([14] * 3, abs=0.01)
        assert max(slot.cars_kw for slot in rig.told(SitePlan)[-1].slots) <= 12
        costs.append(sum(plan.expected_cost for plan in plans))
    assert costs[1] == pytest.approx(costs[0], rel=0.005)
