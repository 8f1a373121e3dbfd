"""Ordinary cars and meters leave no driver without charge."""

from dataclasses import replace
from itertools import pairwise

import pytest

from controller.model import events
from controller.model.curves import Constant
from controller.model.demand import Demand
from controller.model.site import Driver
from controller.model.time import HOUR_S
from tests.control.house import House
from tests.control.rig import Rig

TWO = [{"id": name, "max_current_a": 16} for name in "ab"]
WEAK = [{"offset_a": -2}, {"factor": 0.89}, {"factor": 0.7}, {"cable_a": 13}]


@pytest.mark.parametrize("scheme", ["baseline", "updating"])
@pytest.mark.parametrize(("traits", "volts"), [*((each, 230) for each in WEAK), ({}, 207)])
def test_a_car_that_takes_less_than_offered_keeps_its_offer(traits, volts, scheme):
    house = House(volts=volts, options={"scheme": scheme})
    house.plug(kw=11.04, **traits)
    house.wait(1200)
    assert [rate for _, _, rate in house.changes] == [16]


@pytest.mark.parametrize("traits", WEAK)
def test_it_is_not_lowered_step_by_step_for_a_neighbour_either(traits):
    house = House(1, charger=TWO)
    car = house.plug("a", **traits)
    drawn_a = house.wait(30) and car.current_a
    house.plug("b", visit={"charges_at_once": False})
    house.wait(1500)
    assert car.current_a == pytest.approx(drawn_a)
    assert house.amperes("b") >= 8


def test_a_car_that_follows_a_cut_late_charges_again():
    house = House(2)
    car = house.plug(late_cut_s=8)
    house.wait(100).set_load(17)
    house.wait(100).set_load(13)
    assert (house.wait(120).amperes(), car.current_a) == (12, pytest.approx(12))
    assert "overdraw" not in house.problems()


@pytest.mark.parametrize("restarts", [False, True])
def test_one_reading_far_above_the_offer_is_forgiven(restarts):
    house = House(13)
    house.plug()
    house.wait(100).apply(events.Telemetry("a", 22, current_a=(32, 32, 32)))
    assert house.wait(5).amperes() == 0
    if restarts:
        house.restart(after_s=10)
    assert (house.wait(700).amperes(), house.problems()) == (12, set())


def test_a_car_that_starts_only_at_8_a_gets_more_when_room_comes_free():
    house = House(19)
    car = house.plug(start_a=8)
    assert "not-drawing" in house.wait(1000).problems()
    house.set_load(2)
    assert (house.wait(90).amperes(), car.current_a) == (16, pytest.approx(16))


def test_a_car_that_starts_only_at_8_a_is_not_left_on_a_slow_plan():
    house = House(options={}, charger=[{"id": "a", "phases": ["L1"]}], rules={"never_pause": True})
    car = house.plug(kwh=3, hours=3, kw=1.9, phases=1, start_a=8, visit={"charges_at_once": False})
    assert house.wait(300) and car.current_a == pytest.approx(8)


def test_a_sleeping_car_is_woken_by_stopping_and_starting():
    house = House(24)
    car = house.plug(sleeps_after_s=300)
    house.wait(600).set_load(2)
    assert house.wait(200).amperes() == 16
    assert car.charging_kw == 0
    assert house.wait(300) and car.current_a == pytest.approx(16)
    assert "not-drawing" not in house.problems()


def test_a_car_is_not_called_asleep_while_its_charger_names_the_cause():
    house = House()
    house.plug(timer_s=9 * HOUR_S)
    assert house.wait(1000).problems() == {"not-drawing"}
    house.apply(events.ChargerCondition("a", problem="is locked", blocked=True))
    assert house.wait(5).problems() == {"charger"}


def test_a_car_that_never_wakes_is_tried_ever_more_rarely():
    house = House()
    house.plug(timer_s=9 * HOUR_S)
    house.wait(2 * HOUR_S)
    stops_s = [at_s for at_s, _, rate in house.changes if not rate]
    gaps_s = [round((b - a) / 60) for a, b in pairwise(stops_s)]
    assert gaps_s == [5, 10, 20, 30, 30]


@pytest.mark.parametrize(("house_a", "offer_a"), [(-20, 16), ((-20, -20, 15), 10), (15, 10)])
def test_currents_without_a_sign(house_a, offer_a):
    house = House(house_a, {"unsigned_currents": True})
    house.plug()
    assert house.wait(300).changes[-1][2] == offer_a
    assert (house.stops(), house.overloaded_s, house.problems()) == (0, 0, set())


@pytest.mark.parametrize("error_s", [-3600, -300, -25, 25, 3600])
def test_a_meter_whose_clock_is_wrong(error_s):
    house = House(5, {"stamps_time": True, "clock_error_s": error_s})
    house.plug()
    house.wait(1800)
    assert [rate for _, _, rate in house.changes] == [16]
    house.set_load(15)
    assert house.wait(60).overloaded_s <= 15


@pytest.mark.parametrize("stated_by", [None, "driver", "charger"])
def test_a_car_of_unknown_phases_beside_an_overloaded_phase(stated_by):
    charger = {"id": "a", "max_current_a": 16, "car_phases": 1 if stated_by == "charger" else None}
    drivers = [Driver(tag="7F", car_phases=1 if stated_by == "driver" else None)]
    house = House((2, 2, 26), charger=[charger], drivers=drivers)
    house.plug(phases=1, visit={"driver": "7F"})
    assert house.wait(60).amperes() == (16 if stated_by else 0)
    assert ("phases-unknown" in house.problems()) is (stated_by is None)


@pytest.mark.parametrize("gives_currents", [True, False])
@pytest.mark.parametrize("volts", [245, 253])
def test_a_high_voltage_is_no_overdraw(volts, gives_currents):
    charger = {"id": "a", "max_current_a": 16, "circuit": "c"}
    house = House(volts=volts, charger=[charger], circuit=[{"id": "c", "max_current_a": 16}])
    house.plug(kwh=20, gives_currents=gives_currents)
    house.wait(600)
    assert ([rate for _, _, rate in house.changes], house.problems()) == ([16], set())


@pytest.mark.parametrize("standby_kw", [0.05, 0.3])
def test_a_standby_draw_is_neither_an_overdraw_nor_a_charge(standby_kw):
    house = House(24)
    car = house.plug(standby_kw=standby_kw)
    house.wait(300).set_load(15)
    assert house.wait(60) and car.current_a == pytest.approx(10)
    assert "overdraw" not in house.problems()


@pytest.mark.parametrize(
    ("rules", "cost_cap", "heating_kwh"),
    [({}, None, 1.5), ({}, 1.0, 0), ({"preconditioning_kwh": 0}, None, 0)],
)
def test_a_charged_car_may_heat_its_cabin_in_the_last_hour(rules, cost_cap, heating_kwh):
    rig = Rig(rules=rules)
    rig.connect("a", kwh=10, hours=3, demand={"cost_cap": cost_cap})
    rig.obey(base_kw=1, rounds=350, seconds=20)
    assert rig.kw("a") == 0
    rig.obey(base_kw=1, rounds=100, seconds=20, takes={"a": lambda _: 0})
    rig.obey(base_kw=1, rounds=90, seconds=20, takes={"a": lambda kw: min(kw, 3)})
    assert rig.aggregator.status(rig.now).cars[0].cost == pytest.approx(
        1 + heating_kwh / 10, abs=0.01
    )


@pytest.mark.parametrize(
    ("away_s", "tag", "later_tag", "is_kept"),
    [
        (50, "7F", None, True),
        (50, None, None, True),
        (50, "80", None, False),
        (50, None, "80", False),
        (600, "7F", None, False),
    ],
)
def test_wishes_outlast_a_plug_that_is_pulled_and_put_back(away_s, tag, later_tag, is_kept):
    rig = Rig(charger=[{"id": "a"}])
    rig.send(events.Connected("a", "1", driver="7F"))
    leaves_s = rig.now.utc_s + 3 * HOUR_S
    rig.send(events.Requested("a", None, leaves_s, Demand(energy_kwh=33), charge_now=True))
    rig.wait(1800)
    rig.send(events.Disconnected("a", "1", 3))
    rig.wait(away_s)
    rig.send(events.Connected("a", "2", driver=tag))
    rig.send(events.Requested("a", driver=later_tag))
    (car,) = rig.aggregator.status(rig.now).cars
    assert (car.wanted_kwh, car.departure.hour, car.charge_now) == (
        (30, 21, True) if is_kept else (20, 7, False)
    )


def test_a_short_dip_among_quick_readings_still_lowers_the_base_load():
    rig = Rig(options={"scheme": "baseline"})
    rig.meter(2)
    rig.connect("a", max_kw=15)
    for _ in range(30):
        rig.obey(base_kw=2, rounds=1, seconds=0.3)
        assert rig.kw("a") == 15
        rig.obey(base_kw=20, rounds=1, seconds=0.3)
        assert rig.kw("a") == 0
        rig.obey(base_kw=2, rounds=1, seconds=0.3)


def test_a_chargers_own_higher_limit_is_not_held_against_its_car():
    rig = Rig(options={"scheme": "baseline"}, charger=[{"id": "a", "phases": ["L1"]}])
    rig.meter(0)
    rig.connect("a", max_kw=3.68)
    for current_a, limit_a in ((0, 32), (32, 16), (16, 16)):
        rig.wait(1)
        rig.report("a", 0.23 * current_a, current_a=(current_a,), limit_a=limit_a)
    assert "overdraw" not in rig.problems()


def test_a_start_that_turns_an_unsigned_export_into_the_same_import():
    prices = replace(House().setup.prices, export_per_kwh=Constant(0.0))
    house = House((-7, 4, 6), {"unsigned_currents": True})
    house.restart(1, prices=prices)
    house.wait(60).plug(offset_a=-2, report_period_s=60)
    for _ in range(20):
        assert not house.wait(15).problems()
    assert [amperes for _, _, amperes in house.changes] == [16]


def test_a_frozen_meter_is_believed_again_when_any_channel_moves():
    house = House(5, charger=[{"id": "a", "max_current_a": 16, "phases": ["L3"]}])
    house.meter.failure = "frozen"
    house.plug()
    assert (house.wait(300).amperes(), house.problems()) == (0, {"meter-wrong"})
    house.meter.failure = None
    house.set_load((9, 5, 5))
    assert (house.wait(120).amperes(), house.problems()) == (16, set())


def test_a_high_voltage_that_is_not_known_does_not_make_the_meter_look_low():
    charger = [{"id": "a", "max_current_a": 32, "phases": ["L1"]}]
    house = House(0.1, volts=252, max_current_a=40, charger=charger)
    house.edit = lambda kind, told: (
        told | {"power_kw": 0.9 * told["power_kw"]} if kind == "load" else told
    )
    house.plug(factor=0.9, gives_currents=False)
    assert (house.wait(400).amperes(), house.problems()) == (32, set())


def test_heating_goes_on_while_its_offer_rises_by_steps():
    house = House(rules={"ramp_kw_per_s": 0.2})
    car = house.plug(kwh=20, hours=1.2, visit={"stated_energy_kwh": 1})
    house.wait(1800)
    assert (house.stops(), car.charging_kw) == (1, pytest.approx(11.04))


@pytest.mark.parametrize("counter", ["absent", "sound"])
def test_a_car_that_was_cut_off_for_a_while_still_gets_its_demand(counter):
    house = House()
    car = house.plug(kwh=6, counter=counter, visit={"stated_energy_kwh": 5})
    house.wait(300).edit = lambda kind, payload: None if kind == "telemetry" else payload
    house.loses = lambda setpoint: True
    house.wait(600).loses = lambda setpoint: False
    house.wait(30).edit = lambda kind, payload: payload
    house.wait(3600)
    assert 4.99 < car.energy_kwh < 5.3
