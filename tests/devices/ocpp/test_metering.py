"""Meter values and clocks, without a connection."""

from types import SimpleNamespace

import pytest
from pytest import approx

from controller.config.ocpp import OcppKeys
from controller.devices.ocpp.power_estimator import PowerEstimator
from controller.devices.ocpp.readings import CURRENT, POWER, MeterValue, read
from controller.devices.ocpp.station_clock import StationClock
from controller.model.site import Transformer


def reading(*samples, timestamp="2026-01-15T18:00:00Z"):
    (only,) = read([MeterValue(timestamp=timestamp, sampled_value=samples)])
    return only


def phases(measurand, *values):
    return [{"measurand": measurand, "value": v, "phase": f"L{n}"} for n, v in enumerate(values, 1)]


@pytest.mark.parametrize(
    ("samples", "register_kwh"),
    [
        ([{"value": "1500"}], 1.5),
        ([{"value": "1.5", "unit": "kWh"}], 1.5),
        ([{"value": 15, "unit_of_measure": {"multiplier": 2}}], 1.5),
        ([{"value": 1500, "unit_of_measure": {"unit": "kWh", "multiplier": -3}}], 1.5),
        ([{"value": "500", "phase": phase} for phase in ("L1", "L2-N", "L3")], 1.5),
        ([{"value": "1500"}, {"value": "400", "phase": "L1"}], 1.5),
        ([{"value": "9000", "location": "Inlet"}, {"value": "1500", "location": "Outlet"}], 1.5),
        ([{"value": "1500"}, {"value": "3045", "format": "SignedData"}], 1.5),
        ([{"value": "1500", "measurand": "Energy.Active.Export.Register"}], None),
        ([{"value": "1500", "unit": "varh"}], None),
        *(([{"value": text}], None) for text in ("", "NaN", "inf", "1,5")),
    ],
)
def test_energy_is_read_in_any_legal_unit(samples, register_kwh):
    assert reading(*samples).register_kwh == approx(register_kwh)


def test_power_and_state_of_charge():
    assert reading({"measurand": POWER, "value": "6.9", "unit": "kW"}).power_kw == 6.9
    assert reading(*phases(POWER, 2300, 2300, 2300)).power_kw == approx(6.9)
    states = [reading({"measurand": "SoC", "value": v, "location": "EV"}).soc for v in (0, 55, 300)]
    assert states == [None, approx(0.55), None]


def test_currents_never_make_a_car_seem_to_use_fewer_phases():
    assert reading(*phases(CURRENT, 10, 0, 0)).current_a == (10, 0, 0)
    assert reading(*phases(CURRENT, 10), {"measurand": POWER, "value": 6900}).current_a == (10,)
    assert reading(*phases(CURRENT, 10), *phases(POWER, 2300)).current_a is None
    assert reading({"measurand": CURRENT, "value": 30}).current_a is None


@pytest.mark.parametrize(
    ("text", "stamp_s"),
    [
        ("2026-01-15T19:00:00.000+01:00", 1_768_500_000),
        ("2026-01-15T18:00:00", 1_768_500_000),
        ("yesterday", None),
        (7, None),
    ],
)
def test_an_odd_time_does_not_cost_the_reading(text, stamp_s):
    found = reading({"value": "1500"}, timestamp=text)
    assert (found.stamp_s, found.register_kwh) == (stamp_s, 1.5)


def test_a_queue_is_not_taken_for_a_slow_clock():
    clock = StationClock(20)
    queued = [clock.observe(stamp_s, 10_000 + stamp_s / 100) for stamp_s in range(0, 9000, 10)]
    assert not any(moment.is_live for moment in queued)
    assert [moment.at_s for moment in queued] == approx(list(range(0, 9000, 10)))


@pytest.mark.parametrize("error_s", [-3600, 3600, -1_768_000_000])
def test_a_wrong_clock_is_learnt_and_so_is_its_correction(error_s):
    clock, now_s = StationClock(20), 1_768_500_000
    for wrong_by_s in (error_s, 0):
        for _ in range(2):
            now_s += 10
            moment = clock.observe(now_s + wrong_by_s, now_s)
        assert (moment.at_s, moment.is_live, clock.ahead_s) == (now_s, True, wrong_by_s)


@pytest.mark.parametrize(("measured_a", "guessed_a"), [(20, 30), (16, 16)])
def test_only_a_car_that_used_its_limit_is_taken_to_follow_a_raise(measured_a, guessed_a):
    estimator = PowerEstimator(Transformer(id="t", capacity_kw=30), OcppKeys(id="bay"), 0)
    limit = SimpleNamespace(held_a=20, volts=230, wired_phases=3)
    estimator.measure(reading({"measurand": POWER, "value": measured_a * 690}), 0, limit, 0)
    limit.held_a = 30
    estimator.changed(10)
    assert estimator.guess_kw("charging", limit) == approx(guessed_a * 0.69)
