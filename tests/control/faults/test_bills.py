"""Stale and wrong reports, and restarts, leave the energy and the bill right."""

import math
from dataclasses import replace

import pytest

from controller.model import events
from controller.model.time import HOUR_S, Now
from simulators.plant.visits import Battery
from tests.control.house import House
from tests.control.rig import Rig


@pytest.mark.parametrize("report_period_s", [None, 60])
def test_a_car_without_a_counter_is_not_billed_for_the_time_after_sigterm(report_period_s):
    house = House()
    house.plug(counter="absent", report_period_s=report_period_s)
    house.wait(600).apply(events.Stopping())
    house.wait(1).restart(after_s=1200)
    house.loses = lambda setpoint: True
    house.wait(5)
    assert house.unplug().energy_kwh == pytest.approx(1.83, abs=0.1 if report_period_s else 0.02)


@pytest.mark.parametrize("after_s", [1200, 1220, 1240])
@pytest.mark.parametrize("report_period_s", [None, 60])
def test_nor_for_the_time_after_its_setpoint_ran_out_in_a_crash(report_period_s, after_s):
    house = House()
    car = house.plug(counter="absent", report_period_s=report_period_s)
    house.wait(600).restart(after_s=after_s)
    house.wait(600)
    assert house.unplug().energy_kwh == pytest.approx(car.energy_kwh, abs=0.2)


@pytest.mark.parametrize("keeps_currents", [False, True])
@pytest.mark.parametrize("house_a", [1, 9])
def test_a_charger_that_counts_energy_while_its_power_reads_zero(house_a, keeps_currents):
    house = House(house_a)
    zeros = {"power_kw": 0} | ({} if keeps_currents else {"current_a": [0, 0, 0]})
    house.edit = lambda kind, payload: payload | zeros if kind == "telemetry" else payload
    car = house.plug(kwh=50, report_period_s=10)
    house.wait(HOUR_S)
    assert ([rate for _, _, rate in house.changes], house.problems()) == ([16], {"power-reading"})
    assert house.unplug().energy_kwh == pytest.approx(car.energy_kwh, abs=0.001)


@pytest.mark.parametrize("soc_period_s", [60, 1700, 3600, math.inf])
def test_a_state_of_charge_that_is_seldom_polled_or_stuck(soc_period_s):
    house = House()
    battery = Battery(60, soc=0.4, target_soc=0.6, efficiency=1)
    car = house.plug(kwh=36, soc_period_s=soc_period_s, visit={"battery": battery})
    assert house.wait(2.2 * HOUR_S) and car.soc == pytest.approx(0.6, abs=0.005)


def test_a_standby_draw_that_is_counted_in_watt_hours():
    house = House(24)
    car = house.plug(standby_kw=0.012, counter="watt-hours")
    house.wait(HOUR_S)
    assert house.unplug().energy_kwh == pytest.approx(car.standby_kwh, abs=0.001)


@pytest.mark.parametrize("current_a", [(0, 16), (16, 16), (0,), (0, 0, 16), (-16, 0, 0)])
def test_any_list_of_currents_is_taken(current_a):
    rig = Rig(charger=[{"id": "a"}], max_current_a=40)
    rig.meter(1, (1, 1, 2))
    rig.connect("a")
    rig.report("a", 3.68, current_a=current_a)
    assert rig.aggregator.status(rig.now).cars[0].power_kw == 3.68


@pytest.mark.parametrize("max_kw", [None, 11])
def test_the_stay_of_a_renamed_charger_is_closed_billed_and_named(max_kw):
    house = House(blind_limit_kw=5)
    house.edit = lambda kind, payload: (
        payload | {"max_kw": max_kw} if kind == "connect" else payload
    )
    house.plug()
    house.wait(605).edit = lambda kind, payload: None if kind == "telemetry" else payload
    site = house.setup.transformer
    renamed = site.model_copy(update={"charger": [site.charger[0].model_copy(update={"id": "b"})]})
    house.restart(after_s=10, transformer=renamed)
    (receipt,) = house.wait(60).disk.receipts
    assert (receipt.charger_id, receipt.energy_kwh) == ("a", pytest.approx(1.75, abs=0.12))
    assert (house.disk.stays, house.problems()) == ({}, {"charger-removed"})
    house.plug("b")
    assert house.wait(10).setpoints["b"].fallback_a == 7


def test_a_client_that_is_only_no_longer_listed_keeps_its_stay():
    rig = Rig(charger=[{"id": "a"}])
    rig.connect("a")
    again = Rig()
    again.aggregator.restore(rig.aggregator.checkpoint()[:1], [], None, again.now)
    again.obey(base_kw=1, rounds=10)
    assert again.kw("a") == 10


def test_restarts_do_not_put_off_the_end_of_a_stay_that_is_silent_for_a_month():
    house = House(charger=[])
    house.plug(kw=11)
    house.wait(100).edit = lambda kind, payload: None if kind == "telemetry" else payload
    (record,) = house.disk.stays.values()
    long_ago = {
        name: getattr(record, name) - 32 * 86400 for name in ("arrival_s", "metered_until_s")
    }
    house.disk.stays["a"] = replace(record, **long_ago)
    house.restart(after_s=1)
    assert len(house.wait(1000).disk.receipts) == 1


def test_a_higher_fallback_is_stored_in_the_step_that_sends_it():
    house = House(charger=[], max_current_a=None, blind_limit_kw=6)
    for name in "ab":
        house.plug(name, kw=11)
    assert house.wait(20).setpoints["a"].fallback_kw == 3
    house.unplug("b")
    assert house.setpoints["a"].fallback_kw == house.disk.stays["a"].fallback_kw == 6


def test_energy_drawn_in_a_silence_keeps_its_price_through_a_change_of_markup():
    house = House(blind_limit_kw=12)
    car = house.plug()
    house.wait(60).edit = lambda kind, payload: None if kind == "telemetry" else payload
    house.wait(1700)
    house.restart(5, prices=replace(house.setup.prices, markup_per_kwh=1))
    assert house.unplug().cost == pytest.approx(car.cost, abs=0.01)
    assert car.energy_kwh > 1


class HouseWithAWrongClock(House):
    clock_error_s = 0

    @property
    def now(self):
        return Now(self.now_s + self.clock_error_s, self.now_s)


@pytest.mark.parametrize("is_wrong_at_first", [True, False])
@pytest.mark.parametrize("error_s", [-86400, -3600, -300, 3600])
def test_a_crash_just_after_the_clock_was_set_bills_the_true_outage(error_s, is_wrong_at_first):
    house = HouseWithAWrongClock()
    house.clock_error_s = error_s * is_wrong_at_first
    car = house.plug(counter="absent", report_period_s=30, stamps_time=False)
    house.wait(610).clock_error_s = error_s * (not is_wrong_at_first)
    house.wait(12).clock_error_s = 0
    house.restart(after_s=15)
    house.wait(60)
    assert car.energy_kwh > 1
    assert house.unplug().energy_kwh == pytest.approx(car.energy_kwh, abs=0.05)
