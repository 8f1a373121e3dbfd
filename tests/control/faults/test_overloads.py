"""Ordinary meters and cars cause no overload, and what is wrong is named."""

from dataclasses import replace

import pytest

from controller.control.estimation.readings import highest_base
from controller.model.events import GridLimit
from controller.model.time import HOUR_S
from simulators.plant.car import Car
from tests.control.house import House
from tests.control.rig import Rig

TWO = [{"id": name, "max_current_a": 16} for name in "ab"]


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("period_s", [1, 10])
@pytest.mark.parametrize(("lag_s", "configured_s"), [(4, 6), (4, 2), (10, 2), (25, 2), (50, 2)])
def test_a_late_meter(lag_s, configured_s, period_s, noise):
    meter = {"lag_s": lag_s, "period_s": period_s, "noise": noise}
    house = House(15, meter, meter_lag_s=configured_s).wait(60)
    house.plug()
    house.wait(900)
    assert house.peak_a <= 25.001
    assert house.amperes() == (9 if noise else 10)
    assert house.stops() <= (lag_s > 30)
    if lag_s > period_s + 4 or lag_s <= configured_s:
        assert house.problems() == ({"meter-late"} if lag_s > configured_s else set())


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("when_s", [-15, 1, 300])
@pytest.mark.parametrize("failure", ["frozen", "zeroed", "dead channel"])
def test_a_meter_that_freezes_or_drops_to_zero(failure, when_s, noise):
    house = House(15, {"noise": noise})
    house.at(house.now_s + 15 + when_s, lambda: setattr(house.meter, "failure", failure))
    house.wait(15).plug()
    house.wait(420)
    assert house.peak_a <= 25.001
    if (failure, noise) != ("frozen", 0) or when_s < 300:
        assert (house.amperes(), house.problems()) == (0, {"meter-wrong"})
        assert house.aggregator.status(house.now).health.meter == "silent"
    house.meter.failure = None
    house.set_load(12.5)
    assert (house.wait(180).amperes(), house.problems()) == (12, set())


def test_a_meter_with_nothing_but_the_car_on_it_is_believed():
    house = House(0)
    house.plug(kwh=1, report_period_s=60, stale_power_s=50, visit={"stated_energy_kwh": 2})
    for _ in range(30):
        assert "meter-wrong" not in house.wait(20).problems()
    assert house.plant.cars["a"].is_full


def test_readings_that_lose_their_currents():
    house = House((-16, 15, 1))
    house.plug()
    assert house.wait(120).amperes() == 10
    house.meter.failure = "no currents"
    house.wait(300)
    assert (house.peak_a, house.problems()) == (pytest.approx(25), {"meter-wrong"})


@pytest.mark.parametrize("one_phase_s", [10, 45, 100])
@pytest.mark.parametrize("report_period_s", [None, 30])
def test_a_car_that_starts_on_one_phase(one_phase_s, report_period_s):
    house = House((2, 2, 15), charger=[{"id": "a", "max_current_a": 32}])
    house.plug(one_phase_s=one_phase_s, report_period_s=report_period_s)
    assert (house.wait(400).amperes(), house.peak_a) == (10, pytest.approx(25))


def test_a_grid_limit_holds_while_the_meter_is_silent():
    house = House(8 / 0.69, charger=[], max_current_a=None, capacity_kw=20, blind_limit_kw=8)
    house.apply(GridLimit("grid", 10, None, house.now_s + HOUR_S))
    house.plug(kw=7, phases=1)
    house.wait(60).edit = lambda kind, payload: None if kind == "load" else payload
    setpoint = house.wait(1800).setpoints["a"]
    assert (setpoint.power_kw, setpoint.fallback_kw) == pytest.approx((2, 2), abs=0.002)
    assert house.feeder.transformer.peak == pytest.approx(10, abs=0.002)


@pytest.mark.parametrize("stops", "ab")
@pytest.mark.parametrize("jump_kw", [11, 15])
@pytest.mark.parametrize("report_period_s", [30, 60])
def test_a_cut_that_lands_on_a_car_that_has_stopped(stops, jump_kw, report_period_s):
    house = House(0, {"period_s": 5}, charger=[], max_current_a=None, capacity_kw=20)
    for name in "ab":
        house.plug(name, kw=10, report_period_s=report_period_s)
    client = house.wait(200).plant.clients[stops]
    house.wait(client.due_s(0) - house.now_s + 0.5).change(stops, factor=0, report_period_s=60)
    house.set_load(jump_kw / 0.69)
    assert 0 < house.wait(120).overloaded_s <= 2 * 5 + 2 * 5


@pytest.mark.parametrize("after_s", [0.5, 2, 5, 9])
@pytest.mark.parametrize("traits", [{}, {"report_period_s": 60}, {"start_delay_s": 30}])
def test_a_jump_of_the_base_load_that_hides_behind_a_raise(after_s, traits):
    house = House(2)
    house.plug(**traits)
    house.wait(after_s).set_load(16)
    assert house.wait(300).overloaded_s <= 2 * 10 + 2 * 5
    assert house.amperes() == 9


class GreedyAtEachStart(Car):
    def takes_kw(self, limit_kw):
        return 32 * self.kw_per_a if limit_kw else 0.0


@pytest.mark.parametrize("report_period_s", [None, 60])
def test_a_station_that_gives_32_a_at_every_start(report_period_s):
    house = House()
    house.plug(car=GreedyAtEachStart, report_period_s=report_period_s)
    named = set().union(*(house.wait(30).problems() for _ in range(120)))
    assert named & {"overdraw", "unsteady"}
    assert house.stops() <= (6 if report_period_s is None else 15)
    assert house.overloaded_s <= house.stops() * 30
    assert house.unplug().pauses > 0


def test_a_lost_cut_is_repeated_and_its_room_is_not_given_away():
    house = House(9, charger=TWO)
    house.plug("a", start_delay_s=40, echoes_sequence=False, visit={"charges_at_once": False})
    house.wait(10).loses = lambda setpoint: setpoint.charger_id == "a" and house.now_s < lost_s
    lost_s = house.now_s + 8
    house.plug("b")
    house.wait(200)
    assert (house.peak_a, house.amperes("b")) == (pytest.approx(25), 10)


@pytest.mark.parametrize("counter", ["sound", "absent"])
@pytest.mark.parametrize("kwh", [1.0, 1.03, 1.06])
def test_a_car_that_stops_behind_a_stale_power_is_no_fall_of_the_base_load(kwh, counter):
    house = House(15, {"period_s": 5})
    traits = {"report_period_s": 10, "stale_power_s": 55, "counter": counter}
    car = house.plug(kwh=kwh, visit={"stated_energy_kwh": 50}, **traits)
    house.wait(800)
    assert car.is_full
    assert max(amperes for _, _, amperes in house.changes) == 10


def test_a_counter_that_runs_on_shows_that_the_base_load_fell():
    house = House(15, {"period_s": 5})
    house.plug(report_period_s=10)
    house.wait(300).set_load(5)
    assert house.wait(25).amperes() == 16


@pytest.mark.parametrize("lag_s", [0, 9.5])
def test_a_client_that_holds_its_power_at_a_low_voltage(lag_s):
    house = House(12, {"lag_s": lag_s}, volts=209, charger=[])
    house.plug(kw=7, phases=1)
    house.wait(900)
    assert (house.overloaded_s, house.stops()) == (0, 0)
    assert house.peak_a > 24


def test_a_draw_above_an_unconfirmed_offer_is_allowed_for_in_a_raise():
    charger = [{"id": "a", "max_current_a": 32, "phases": ["L1"]}]
    rig = Rig(max_current_a=16, charger=charger, options={"scheme": "baseline"})
    rig.meter(0.1, (0, 0.4, 0))
    rig.connect("a")
    for base_a, car_a in [(0, 7)] * 30 + [(10, 7), (0, 7.3)]:
        rig.wait(5)
        rig.report("a", car_a * 0.23, current_a=(car_a,), sequence=1)
        rig.meter((base_a + car_a + 0.4) * 0.23, (base_a + car_a, 0.4, 0))
    # It was cut to 6 A. The room is not sure beyond 12.5 A yet, and it takes 1.3 A of that unasked.
    assert rig.amperes("a") == [11]


def test_a_slight_overload_is_not_answered_from_an_offer_that_the_car_leaves_unused():
    house = House(
        20,
        {"period_s": 2},
        max_current_a=50,
        capacity_kw=40,
        charger=[{"id": "a", "max_current_a": 32}],
    )
    house.plug(cable_a=16, report_period_s=5)
    house.wait(12).set_load(34.2)
    assert house.wait(20).plant.cars["a"].current_a == 15


@pytest.mark.parametrize("lag_s", [7, 12, 20])
def test_a_long_ramp_behind_a_late_meter_does_not_pass_for_a_falling_base_load(lag_s):
    site = {"max_current_a": 50, "capacity_kw": 60, "rules": {"ramp_kw_per_s": 0.15}}
    chargers = [{"id": "a", "max_current_a": 32}]
    house = House(20, {"lag_s": lag_s, "period_s": 5}, charger=chargers, **site)
    house.wait(60).plug()
    for _ in range(60):
        meter = house.wait(5).aggregator.loads.meters[None]
        assert highest_base(meter.readings, meter.latest[1], 1) >= 19.999
    assert house.amperes() == 30


def test_a_car_that_has_just_said_that_it_stopped_takes_no_part_of_the_cut():
    house = House(meter={"period_s": 5}, max_current_a=40, charger=TWO)
    house.plug("a")
    house.plug("b")
    house.wait(200)
    house.edit = lambda kind, payload: None if kind == "load" else payload
    house.change("a", cable_a=0.01)
    house.set_load(30)
    house.wait(1.5)
    house.edit = lambda kind, payload: payload
    house.send(house.plant.meter_reading(None, house.now_s))
    assert house.wait(0.3).amperes("b") <= 10


def test_a_meter_that_was_in_time_is_reported_late_only_at_its_second_late_start():
    house = House(15, {"period_s": 1}).wait(60)
    house.plug()
    house.wait(300).unplug()
    house.meter.behaviour = replace(house.meter.behaviour, lag_s=25)
    problems = []
    for _ in range(2):
        house.wait(1000).plug()
        problems.append(house.wait(300).problems())
        house.unplug()
    assert problems == [set(), {"meter-late"}]
    assert house.peak_a <= 25.001


def test_an_unused_offer_does_not_hide_that_a_frozen_meter_missed_a_start():
    house = House(1, charger=[{"id": "a", "max_current_a": 9}, {"id": "b", "max_current_a": 32}])
    house.plug("a", timer_s=3600)
    house.wait(5).set_load(9)
    house.wait(15).meter.failure = "frozen"
    house.plug("b")
    house.wait(900)
    assert max(rate for _, name, rate in house.changes if name == "b") == 25 - 9 - 9
    assert "meter-wrong" in house.problems()


def test_six_lost_setpoints_in_a_row_do_not_start_a_paused_car_on_its_fallback():
    chargers = [{"id": "a"}, {"id": "b", "priority": 1}]
    house = House(14, {"period_s": 5}, blind_limit_kw=5, charger=chargers)
    house.plug("a", report_period_s=60)
    house.plug("b")
    assert (house.wait(1800).amperes("a"), house.setpoints["a"].fallback_a) == (0, 6)
    losses = iter([True] * 6)
    house.loses = lambda setpoint: setpoint.charger_id == "a" and next(losses, False)
    assert house.wait(300).overloaded_s == 0
