"""A reload on the simulated plant: no car pauses, no limit is passed, and nothing is forgotten."""

from dataclasses import replace

import pytest

from controller.control.reconfiguration import DeviceChanges
from controller.model.commands import Receipt, Setpoint
from controller.model.site import Driver, Transformer
from tests.control.house import House
from tests.control.rig import Rig

CHARGERS = [{"id": name, "max_current_a": 16} for name in "ab"]
ROW = {"circuit": [{"id": "row", "max_current_a": 14}]}
IN_ROW = [each | {"circuit": "row"} for each in CHARGERS]


def reload(bench, changes=None, drivers=(), **keys):
    before = bench.aggregator.setup
    site = Transformer(**dict(before.transformer) | keys)
    setup = replace(before, transformer=site, drivers=drivers)
    return bench.aggregator.reconfigure(setup, changes or DeviceChanges(), bench.now)


def two_cars(**settings):
    """They share the 25 A that the house leaves."""
    house = House(house_a=5, max_current_a=30, charger=CHARGERS, **settings)
    house.plug("a", kwh=40)
    house.plug("b", kwh=40)
    house.wait(150)
    assert house.amperes("a") + house.amperes("b") in (24, 25) and house.amperes("b") >= 6
    house.changes.clear()
    return house


@pytest.mark.parametrize(
    "keys",
    [
        {"capacity_kw": 40},
        {"charger": [*CHARGERS, {"id": "c", "phases": ["L1", "L2"], "voltage": 400}]},
        {"circuit": [{"id": "row", "max_current_a": 32}], "charger": IN_ROW},
        {"charger": [CHARGERS[0], CHARGERS[1] | {"phases": ["L2", "L3", "L1"]}]},
        {"meter_timeout_s": 45, "meter_lag_s": 3},
        {"changes": DeviceChanges(replaced_meters={None})},
    ],
    ids=["capacity", "charger", "circuit", "phases", "meter's timing", "meter"],
)
def test_a_change_that_leaves_the_room_as_it_was_leaves_every_offer_alone(keys):
    house = two_cars()
    assert reload(house, **keys) == []
    house.wait(120)
    assert (house.changes, house.problems(), house.overloaded_s) == ([], set(), 0)
    house.set_load(10)
    house.wait(40)
    assert house.amperes("a") + house.amperes("b") in (19, 20) and not house.is_overloaded


@pytest.mark.parametrize(
    "keys", [{"max_current_a": 19}, {"capacity_kw": 13.2}, ROW | {"charger": IN_ROW}]
)
def test_a_lower_limit_holds_from_the_next_step_and_stops_nobody(keys):
    house = two_cars()
    reload(house, **keys)
    house.step()
    assert house.amperes("a") + house.amperes("b") <= 14
    house.wait(200)
    assert house.amperes("a") + house.amperes("b") in (13, 14)
    assert house.stops("a") == house.stops("b") == 0


def test_a_higher_limit_and_a_lower_rating_are_used():
    house = two_cars()
    reload(house, max_current_a=40, charger=[CHARGERS[0], {"id": "b", "max_current_a": 10}])
    house.wait(20)
    assert (house.amperes("a"), house.amperes("b"), house.stops("b")) == (16, 10, 0)


@pytest.mark.parametrize("keys", [{"capacity_kw": 40}, ROW])
def test_a_silent_or_frozen_meter_is_not_believed_again(keys):
    house = two_cars()
    frozen = {"power_kw": 3.45, "current_a": [5, 5, 5]}
    house.edit = lambda kind, payload: payload | frozen if kind == "load" else payload
    house.wait(200)
    assert house.problems() == {"meter-wrong"} and house.amperes("a") == 0
    reload(house, **keys)
    house.wait(20)
    assert house.problems() == {"meter-wrong"} and house.amperes("a") == 0
    house.edit = lambda kind, payload: None if kind == "load" else payload
    house.wait(40)
    reload(house, changes=DeviceChanges(replaced_meters={None}))
    house.wait(5)
    assert house.problems() == {"meter-silent"} and house.amperes("a") == 0


def test_what_was_learned_of_a_car_is_kept():
    rig = Rig(capacity_kw=8)
    rig.connect("a", kwh=200)
    rig.obey(rounds=8, takes={"a": lambda kw: kw and kw + 1})
    offer_kw = rig.kw("a")
    assert offer_kw == pytest.approx(7, abs=0.2)
    reload(rig, **ROW)
    rig.obey(rounds=1, takes={"a": lambda kw: kw + 1})
    assert rig.kw("a") == pytest.approx(offer_kw, abs=0.05) and "overdraw" in rig.problems()


def test_a_removed_device_is_stopped_and_billed_before_its_room_is_given_away():
    rig = Rig(capacity_kw=11.1, metered=False, charger=CHARGERS, options={"scheme": "baseline"})
    for name in "ab":
        rig.connect(name, max_kw=None, phases=3)
        rig.obey()
    assert rig.amperes("a", "b") == [16, 0]
    (stop,) = reload(rig, DeviceChanges(dropped_chargers={"a"}), charger=CHARGERS[1:])
    assert (stop.charger_id, stop.current_a) == ("a", 0)
    assert stop.sequence > rig.setpoints["a"].sequence
    rig.step()
    (receipt,) = rig.told(Receipt)
    assert receipt.energy_kwh > 0.05 and rig.amperes("b") == [0]
    assert "charger-removed" in rig.problems()
    rig.obey(rounds=2)
    assert rig.amperes("b") == [16]


def test_a_native_client_can_be_listed_and_unlisted_while_it_charges():
    rig = Rig(metered=False, options={"scheme": "baseline"})
    rig.connect("a", max_kw=11, phases=3)
    rig.obey()
    reload(rig, charger=[{"id": "a", "max_current_a": 10}])
    rig.obey()
    assert rig.amperes("a") == [10]
    reload(rig, charger=[])
    rig.obey()
    assert (rig.amperes("a"), rig.kw("a"), rig.told(Receipt)) == ([None], 11, [])
    assert all(each.power_kw for each in rig.told(Setpoint)[1:])


def test_a_drivers_new_priority_applies_to_their_open_stay():
    rig = Rig(capacity_kw=10, metered=False, options={"scheme": "baseline"})
    for name in "ab":
        rig.connect(name, driver=name)
        rig.obey()
    reload(rig, drivers=[Driver(tag="B", priority=5)])
    rig.obey()
    assert (rig.kw("a"), rig.kw("b")) == (0, 10)
