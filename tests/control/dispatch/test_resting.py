"""A busy daemon shares the room anew less often, and never at the cost of a decrease."""

import pytest

from controller.daemon.loop.report_intervals import CARS_AT_FULL_RATE, ReportIntervals
from controller.model import events
from controller.model.commands import Setpoint
from controller.model.time import HOUR_S
from tests.control.rig import Rig

REST_S = 2.5


def charging(base_kw, **site):
    """One car that wants 10 kW of a transformer of 20 kW."""
    rig = Rig(options={"scheme": "baseline"}, metered=True, **site)
    rig.meter(base_kw)
    rig.connect("a")
    rig.obey(base_kw, rounds=8)
    return rig


def offers_kw(rig, seconds, event=None, rest_s=REST_S):
    rig.wait(seconds)
    if event is not None:
        rig.aggregator.apply(event, rig.now)
    commands = rig.aggregator.step(rig.now, rest_s)
    return [each.power_kw for each in commands if isinstance(each, Setpoint)]


def test_a_reading_that_calls_for_a_decrease_is_answered_at_once():
    assert offers_kw(charging(5), 0.1, events.LoadReading(24)) == [6]


def test_a_raise_waits_for_the_end_of_the_rest():
    rig = charging(14)
    rig.aggregator.apply(events.Telemetry("a", 6), rig.now)
    assert offers_kw(rig, 0, events.LoadReading(11)) == []
    assert offers_kw(rig, 1, events.LoadReading(11)) == []
    assert offers_kw(rig, 2, events.LoadReading(11)) == [10]


def test_without_a_rest_the_same_raise_goes_out_at_once():
    rig = charging(14)
    rig.aggregator.apply(events.Telemetry("a", 6), rig.now)
    assert offers_kw(rig, 0, events.LoadReading(11), rest_s=0) == [10]


def test_a_meter_that_falls_silent_ends_the_rest():
    rig = charging(5, meter_timeout_s=10, blind_limit_kw=4)
    offers_kw(rig, 9.5)
    assert offers_kw(rig, 1) == [4]


def test_a_limit_that_begins_ends_the_rest():
    rig = charging(5)
    start_s = rig.now.utc_s + 11
    offers_kw(rig, 0, events.GridLimit("grid", 8, start_s, start_s + HOUR_S))
    assert offers_kw(rig, 1.5) == [3]


def test_a_driver_never_waits_for_it():
    rig = charging(5)
    assert offers_kw(rig, 0.1, events.Requested("a", max_kw=7)) == [7]


def test_it_is_no_longer_than_half_the_time_that_cars_take_to_follow():
    rig = charging(14, reaction_s=1)
    rig.aggregator.apply(events.Telemetry("a", 6), rig.now)
    assert offers_kw(rig, 0, events.LoadReading(11)) == []
    assert offers_kw(rig, 0.6) == [10]


@pytest.mark.parametrize(
    ("cars", "tempo"),
    [
        (CARS_AT_FULL_RATE, ReportIntervals(2, 0)),
        (8_000, ReportIntervals(4, 2)),
        (1_000_000, ReportIntervals(5, 2.5)),
    ],
)
def test_only_a_daemon_with_thousands_of_cars_rests(cars, tempo):
    assert ReportIntervals.for_cars(cars) == tempo


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        (events.LoadReading(20, (32, 32, 32)), False),
        (events.LoadReading(20.1), True),
        (events.LoadReading(9, (1, 33, 1)), True),
        (events.LoadReading(None, (99, 99, 99), circuit_id="unknown"), False),
        (events.Telemetry("a", 99), False),
    ],
)
def test_an_overload_is_known_by_its_reading_alone(event, expected):
    assert Rig(max_current_a=32).aggregator.shows_overload(event) is expected
