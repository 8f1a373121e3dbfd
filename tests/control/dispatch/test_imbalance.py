"""The limit between phases."""

from dataclasses import replace
from random import Random

import pytest

from controller.model import events
from controller.model.commands import CarPlan
from controller.model.prices import Prices
from simulators.plant.behaviour import IDEAL
from simulators.plant.virtual_time import Pace
from tests.control.rig import START_S, Rig, hourly, virtual_site, visit

SITE = {"capacity_kw": 200, "max_current_a": 250, "max_imbalance_a": 20}


def bay(name):
    return {"id": name, "phases": [name[:2]] if name[0] == "L" else ["L1", "L2", "L3"]}


def garage(visits, **settings):
    chargers = [bay(name) for name in dict.fromkeys(each.charger_id for each in visits)]
    site = virtual_site(visits, pace=Pace(quiet_s=20), charger=chargers, **SITE | settings)
    site.too_uneven_s = [0.0]

    def observe(start_s, end_s):
        loads_a = [each.base + each.cars for each in site.plant.feeder.phases.values()]
        is_over = max(loads_a) - min(loads_a) > 20.01
        site.too_uneven_s.append((site.too_uneven_s[-1] + end_s - start_s) * is_over)

    site.plant.observers.append(observe)
    return site


def amperes(site, after_s=600):
    site.run(START_S + after_s)
    return [round(car.current_a) for car in site.plant.cars.values()]


def test_one_car_on_one_phase_gets_the_limit_and_is_told_why():
    site = garage([visit("L1", 0, 4, 25, 7.36)])
    assert amperes(site) == [20]
    plan = [each for each in site.told if isinstance(each, CarPlan)][-1]
    assert (plan.shortfall_kwh, plan.limited_by) == (
        pytest.approx(25 - 4 * 4.6, abs=0.05),
        "site imbalance on L1",
    )


def test_cars_on_all_phases_rise_together_and_fall_when_one_leaves():
    site = garage(
        [visit(name, 0, hours, 99, 7.36) for name, hours in (("L1", 2), ("L2", 2), ("L3", 1))]
    )
    assert amperes(site) == [32, 32, 32]
    assert max(site.too_uneven_s) == 0
    assert amperes(site, 3700) == [20, 20]
    assert max(site.too_uneven_s) <= 5


@pytest.mark.parametrize(("phases", "expected_a"), [(3, 32), (1, 20)])
def test_a_car_at_a_three_phase_charger_gets_more_only_once_it_has_shown_all_three(
    phases, expected_a
):
    site = garage([visit("bay", 0, 2, 99, 7.36 * phases, phases=phases)])
    assert amperes(site) == [expected_a]
    assert max(site.too_uneven_s) == 0


def test_a_three_phase_car_that_goes_on_with_one_phase_is_cut():
    rig = Rig(charger=[bay("a")], metered=False, **SITE)
    rig.connect("a", kwh=99, hours=2, max_kw=22, phases=3)
    assert rig.amperes("a") == [32]
    rig.wait(10)
    rig.report("a", 7.36, current_a=(32, 0, 0))
    assert rig.amperes("a") == [20]


@pytest.mark.parametrize(("base_a", "expected_a"), [((8, 0, 0), 12), ((0, 15, 15), 20)])
def test_the_base_load_counts_against_the_cars_and_never_for_them(base_a, expected_a):
    rig = Rig(charger=[bay("L1")], **SITE)
    rig.meter(sum(base_a) * 0.23, base_a)
    rig.connect("L1", kwh=99)
    assert rig.amperes("L1") == [expected_a]


def test_a_silent_car_supports_no_other_phase():
    rig = Rig(charger=[bay(name) for name in ("L1", "L2", "L3")], metered=False, **SITE)
    for name in ("L1", "L2", "L3"):
        rig.connect(name, kwh=99)
    rig.obey(rounds=4)
    assert rig.amperes("L1", "L2") == [32, 32]
    rig.send(events.ChargerCondition("L3", online=False))
    assert rig.amperes("L1", "L2") == [20, 20]


def test_many_cars_that_take_less_than_offered_do_not_pull_each_other_down():
    modest = replace(IDEAL, offset_a=-2)
    names = [f"L{phase}-{number}" for phase in (1, 2, 3) for number in range(6)]
    site = garage([visit(name, 0, 2, 99, 7.36, behaviour=modest) for name in names])
    assert min(amperes(site, 1800)) >= 29
    assert max(site.too_uneven_s) == 0


def test_the_plan_starts_early_enough_for_the_rate_that_the_limit_allows():
    site = garage([visit("L1", 0, 6, 20, 7.36)], prices=Prices(hourly(0.3, 0.3, 0.3, 0.1)))
    site.run()
    assert site.plant.account.sessions_served == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_random_evening_is_never_uneven_for_longer_than_a_reaction(seed):
    random, visits = Random(seed), []
    for number in range(8):
        name, phases = random.choice([("L1", 1), ("L2", 1), ("L3", 1), ("bay", 1), ("bay", 3)])
        arrives_h, kwh = random.uniform(0, 1), random.uniform(1, 9)
        visits.append(
            visit(f"{name}-{number}", arrives_h, arrives_h + 1.5, kwh, 7.36, phases=phases)
        )
    site = garage(visits, prices=Prices(hourly(0.3, 0.1, 0.2)))
    left = []
    site.plant.when_leaving.append(left.append)
    site.run()
    assert max(site.too_uneven_s) <= 15
    assert all(car.energy_kwh > car.visit.energy_kwh - 0.1 for car in left if car.visit.phases == 3)
    assert site.plant.account.delivered_kwh > 1.5 * 4.6
