"""Line-to-line chargers and a delta primary, judged by the simulated wiring's own sums."""

import cmath
import math

import pytest

from controller.model.commands import CarPlan
from controller.model.curves import Constant
from controller.model.history import PastStay
from controller.model.time import DAY_S, HOUR_S
from simulators.plant.virtual_time import Pace
from tests.control.rig import START_S, Rig, virtual_site, visit

PAIRS = {"ab": ["L1", "L2"], "bc": ["L2", "L3"], "ca": ["L3", "L1"]}


def bays(*names, volts=208):
    return [{"id": name, "phases": PAIRS[name[:2]], "voltage": volts} for name in names]


def hungry(names, **site):
    visits = [visit(name, 0, 2, 40, 7.36) for name in names]
    site = virtual_site(visits, pace=Pace(quiet_s=20), capacity_kw=100, **site)
    return site, site.plant.feeder


def test_three_pairs_get_what_the_fuses_really_allow():
    site, feeder = hungry(PAIRS, neutral=False, max_current_a=40, charger=bays(*PAIRS, volts=230))
    site.run(START_S + 600)
    # Added plainly, 20 A each would fill the fuses.
    assert [round(car.current_a) for car in site.plant.cars.values()] == [23, 23, 23]
    assert all(39 < each.peak <= 40 for each in feeder.phases.values())


def test_the_primary_holds_one_pair_below_what_the_secondary_allows():
    primary = {"voltage": 480, "max_current_a": 20}
    site, feeder = hungry(
        ["ab1", "ab2"], voltage=120, max_current_a=50, primary=primary, charger=bays("ab1", "ab2")
    )
    site.run(START_S + 600)
    assert sum(car.current_a for car in site.plant.cars.values()) == pytest.approx(40)
    assert max(each.peak for each in feeder.primaries.values()) == pytest.approx(20)
    assert [each for each in site.told if isinstance(each, CarPlan)][-1].limited_by == (
        "site primary L2"
    )
    limits = {each.name: each for each in site.aggregator.status(site.now).limits}
    assert (limits["site primary L2"].offered, limits["site L1"].offered) == (20, 40)


@pytest.mark.parametrize("base_deg", [-30, 0, 30])
def test_a_base_load_at_any_angle_is_not_overloaded_as_cars_take_turns(base_deg):
    visits = [
        visit("ab", 0, 0.3, 9, 7.36),
        visit("ca", 0.1, 0.6, 9, 7.36),
        visit("bc", 0.4, 0.6, 9),
    ]
    site = virtual_site(
        visits,
        real_base_kw=Constant(10),
        pace=Pace(quiet_s=10),
        neutral=False,
        capacity_kw=100,
        max_current_a=63,
        charger=bays(*PAIRS, volts=230),
    )
    site.plant.feeder.base_load.direction = cmath.rect(1, math.radians(base_deg))
    site.run()
    assert 60 < max(each.peak for each in site.plant.feeder.phases.values()) <= 63


def test_a_car_that_must_stay_awake_takes_its_current_from_its_own_pair():
    names = ["ab1", "ab2", "bc", "ca"]
    chargers = [each | {"never_pause": each["id"] == "ab2"} for each in bays(*names)]
    rig = Rig(capacity_kw=100, voltage=120, max_current_a=35, charger=chargers)
    rig.meter(0)
    for name in names:
        rig.connect(name, kwh=60, hours=8, max_kw=6.6)
    rig.obey(rounds=10)
    first, second, *others = rig.amperes(*names)
    assert [first + second, *others] == [20, 20, 20]


SUPPLY = {"voltage": 120, "max_current_a": 33.4, "primary": {"voltage": 480, "max_current_a": 14.4}}


def test_a_pair_that_is_planned_below_the_lowest_current_is_not_left_idle():
    rig = Rig(
        capacity_kw=100,
        charger=bays("ab", "bc"),
        metered=False,
        options={"finish_early_minutes": 0},
        **SUPPLY,
    )
    rig.connect("ab", kwh=60, hours=4, max_kw=6.6)
    rig.connect("bc", kwh=0.2, hours=0.25, max_kw=6.6)
    rig.obey(rounds=15)
    assert 0 < rig.aggregator.stays["bc"].record.plan.power_kw[0] < 6 * 0.208
    busy_a, other_a = rig.amperes("ab", "bc")
    assert busy_a >= 26 and other_a >= 6


@pytest.mark.parametrize(("past_days", "amperes"), [(0, [28, 0, 0]), (14, [19, 19, 19])])
def test_one_short_pair_does_not_hold_back_the_others_if_more_cars_are_expected(past_days, amperes):
    chargers = bays(*(pair + number for number in "123" for pair in PAIRS))
    rig = Rig(
        capacity_kw=100, charger=chargers, metered=False, options={"anticipate": True}, **SUPPLY
    )
    for day in range(past_days, 0, -1):
        for _ in range(6):
            arrival_s = START_S - day * DAY_S + 3 * HOUR_S
            rig.aggregator.learn(PastStay(arrival_s, arrival_s + 9 * HOUR_S, 20, 6.6, None))
    rig.connect("ab1", kwh=60, hours=3, max_kw=6.6)
    for name in ("bc1", "ca1"):
        rig.connect(name, kwh=15, hours=12, max_kw=6.6)
    rig.obey(rounds=100)
    first, *others = rig.amperes("ab1", "bc1", "ca1")
    assert [first, *sorted(others, reverse=True)] == amperes
