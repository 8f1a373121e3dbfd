"""Circuits, phases, whole amperes and the pause rules."""

import pytest

from controller.model import events
from controller.model.commands import CarPlan
from controller.model.prices import Prices
from tests.control.rig import Rig, hourly, virtual_site, visit


def bay(name, *phases, **more):
    return {"id": name, "phases": list(phases or ["L1"]), **more}


def charging(*chargers, hours=8, **site):
    rig = Rig(**{"capacity_kw": 100, "charger": list(chargers), **site})
    rig.meter(0, (0, 0, 0))
    for number, charger in enumerate(chargers):
        rig.connect(charger["id"], kwh=20, hours=hours + number, max_kw=22)
    return rig


def test_an_overload_on_one_phase_leaves_the_others_alone():
    rig = charging(bay("a", "L1"), bay("c", "L3"), max_current_a=40)
    rig.obey(base_a=lambda kw: (kw["a"] / 0.23, 0, kw["c"] / 0.23))
    assert rig.amperes("a", "c") == [32, 32]
    rig.meter(20, (32, 0, 32 + 20.5))
    assert rig.amperes("a", "c") == [32, 19]
    assert rig.setpoints["c"].limited_by == "site L3"


def test_without_phase_readings_the_base_load_may_be_on_any_phase():
    for share, amperes in ((1, 10), (0.34, 29)):
        rig = Rig(max_current_a=40, base_phase_share=share, charger=[bay("a")])
        rig.meter(30 * 0.23)
        rig.connect("a", kwh=60)
        assert rig.amperes("a") == [amperes]


def test_nested_circuits_bind_planner_and_dispatcher_alike():
    circuits = [
        {"id": "level", "max_current_a": 32, "base_current_a": 2},
        {"id": "row", "parent": "level", "max_current_a": 10},
    ]
    rig = charging(bay("in-row", circuit="row"), bay("on-level", circuit="level"), circuit=circuits)
    rig.obey()
    assert rig.amperes("in-row", "on-level") == [10, 20]
    plan = [each for each in rig.told(CarPlan) if each.charger_id == "in-row"][-1]
    assert (plan.shortfall_kwh, plan.limited_by) == (pytest.approx(20 - 18.4, abs=0.02), "row L1")
    assert "limit of row L1" in plan.explanation


def test_a_circuits_own_meter_is_obeyed_and_missed():
    circuit = {"id": "level", "max_current_a": 20, "metered": True, "blind_current_a": 6}
    rig = charging(bay("a", circuit="level"), circuit=[circuit])
    assert rig.amperes("a") == [6]
    for _ in range(20):
        drawn_a = rig.amperes("a")[0]
        rig.obey(rounds=1)
        rig.meter(None, (drawn_a + 5, 0, 0), circuit_id="level")
    assert rig.amperes("a") == [15]
    rig.obey(rounds=6)
    assert rig.amperes("a") == [6]


@pytest.mark.parametrize(("volts", "second_a"), [(208, 12), (240, 8)])
def test_a_line_to_line_charger_loads_both_of_its_phases(volts, second_a):
    """At 208 V the currents are 60° apart. 240 V is another kind of supply, so they add up."""
    chargers = bay("ab", "L1", "L2", voltage=volts), bay("bc", "L2", "L3", voltage=volts)
    chargers = [each | {"circuit": "panel"} for each in chargers]
    rig = charging(*chargers, voltage=120, circuit=[{"id": "panel", "max_current_a": 40}])
    rig.obey()
    assert rig.amperes("ab", "bc") == [32, second_a]
    assert rig.kw("ab") == pytest.approx(32 * volts / 1000)


def test_a_one_phase_car_frees_the_phases_that_it_does_not_use():
    chargers = bay("one", "L2", "L3", "L1", circuit="c"), bay("other", "L3", circuit="c")
    rig = Rig(capacity_kw=100, charger=chargers, circuit=[{"id": "c", "max_current_a": 16}])
    rig.meter(0)
    rig.connect("one", kwh=21, hours=2, max_kw=None)
    rig.connect("other", max_kw=None, hours=12)
    assert rig.amperes("one", "other") == [16, 0]
    rig.wait(6)
    rig.report("one", 3.68, current_a=(16, 0, 0))
    for _ in range(30):
        assert rig.amperes("one", "other") == [16, 0] or rig.now.steady_s > 120
        rig.wait(6)
        rig.report("other", rig.kw("other"))
        rig.report("one", 3.68, current_a=(16, 0, 0))
        rig.meter(3.68 + rig.kw("other"))
    assert rig.amperes("one", "other") == [16, 16]
    assert rig.kw("one") == pytest.approx(3.68)


def test_a_one_phase_car_that_reports_no_currents_is_not_throttled():
    rig = charging(bay("a", "L1", "L2", "L3", max_current_a=16))
    rig.obey(rounds=30, seconds=20, takes={"a": lambda kw: kw / 3})
    assert rig.amperes("a") == [16]
    assert rig.aggregator.status(rig.now).cars[0].max_kw == pytest.approx(3.68)


def test_the_lowest_of_charger_car_and_observed_limit_is_planned_with():
    rig = Rig(charger=[bay("a")])
    rig.meter(0)
    rig.connect("a", max_kw=3.7)
    assert rig.amperes("a") == [16]
    rig.obey(rounds=12, seconds=20, takes={"a": lambda kw: min(kw, 2.99)})  # A 13 A cable.
    assert rig.aggregator.status(rig.now).cars[0].max_kw == 2.99
    assert rig.amperes("a") == [16]


def test_cars_go_to_their_minimum_before_any_is_paused():
    rig = charging(bay("a"), bay("b"), capacity_kw=20)
    for base_kw, amperes in ((0, [32, 32]), (15, [15, 6]), (17.2, [6, 6]), (18, [8, 0])):
        rig.obey(base_kw)
        assert rig.amperes("a", "b") == amperes


def test_where_only_one_fits_cars_take_turns_without_a_planner():
    rig = Rig(capacity_kw=2, charger=[bay("a"), bay("b")])
    rig.solves = False
    rig.meter(0)
    for name in "ab":
        rig.connect(name, kwh=20, hours=20, max_kw=2)
    turns = []
    for _ in range(500):
        rig.obey(rounds=1, seconds=25)
        assert sorted(rig.amperes("a", "b")) in ([0, 0], [0, 8])
        turns += [name for name in "ab" if rig.kw(name) and turns[-1:] != [name]]
    assert 3 <= len(turns) <= 6


@pytest.mark.parametrize("cheap", [0.1, 0.0, -0.1])
@pytest.mark.parametrize(
    ("rules", "pauses"),
    [({"max_pauses": 9}, 3), ({"max_pauses": 1}, 1), ({"never_pause": True}, 0)],
)
def test_pauses_are_capped_at_any_price(rules, pauses, cheap):
    prices = Prices(hourly(*[cheap, cheap + 0.2] * 5))
    site = virtual_site(
        [visit("a", 0, 8, 28, 7.36)], prices=prices, charger=[bay("a")], rules=rules
    )
    site.run()
    assert (site.plant.account.pauses, site.plant.account.sessions_served) == (pauses, 1)


def test_a_started_car_runs_for_its_minimum_time_unless_a_limit_says_otherwise():
    rig = Rig(prices=Prices(hourly(0.1, 0.5, 0.1)), charger=[bay("a")])
    rig.wait(3500)
    rig.meter(0)
    rig.connect("a", kwh=10)
    rig.obey(rounds=10, seconds=20)
    assert (rig.amperes("a"), rig.setpoints["a"].reason) == ([6], "keep-awake")
    rig.obey(base_kw=19)
    assert rig.amperes("a") == [0]
    rig.send(events.Requested("a", charge_now=True))
    rig.obey(base_kw=0.5)
    assert rig.amperes("a") == [32]
