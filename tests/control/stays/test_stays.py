"""Stays through duplicate, late and impossible messages, and through a restart."""

from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import pytest

from controller.control.stays.record import StayRecord
from controller.control.stays.wishes import guess
from controller.model import events
from controller.model.commands import Receipt, Setpoint
from controller.model.demand import Demand
from controller.model.errors import Refused
from controller.model.site import Defaults, Driver
from tests.control.rig import START_S, Rig


def test_a_repeated_connect_changes_nothing_even_after_the_stay():
    rig = Rig()
    rig.connect("a", kwh=10)
    rig.connect("a", kwh=99)
    assert rig.aggregator.status(rig.now).cars[0].wanted_kwh == 10
    for _ in range(2):
        rig.send(events.Disconnected("a", "s"))
        rig.connect("a")
    assert (len(rig.told(Receipt)), rig.aggregator.stays) == (1, {})


def test_a_new_session_ends_the_old_one_whose_late_messages_are_ignored():
    rig = Rig()
    rig.connect("a", session="old")
    rig.wait(60)
    rig.connect("a", session="new")
    rig.send(events.Disconnected("a", "old"))
    with pytest.raises(Refused, match="older than the stay"):
        rig.connect("a", session="older", time_s=START_S - 60)
    assert [each.session for each in rig.told(Receipt)] == ["old"]
    assert rig.aggregator.status(rig.now).cars[0].session == "new"


def test_a_disconnect_may_overtake_its_connect_and_a_request_an_older_one():
    rig = Rig()
    rig.send(events.Disconnected("a", "s"))
    rig.connect("a")
    rig.connect("b")
    for energy_kwh, sent_s in ((7, START_S), (5, START_S - 1)):
        rig.send(events.Requested("b", demand=Demand(energy_kwh=energy_kwh), time_s=sent_s))
    assert [(car.id, car.wanted_kwh) for car in rig.aggregator.status(rig.now).cars] == [("b", 7)]


@pytest.mark.parametrize(
    ("event", "field"),
    [
        (events.Connected("a", "2", START_S - 1, max_kw=7), "departure"),
        (events.Connected("a", "2", START_S + 40 * 86400, max_kw=7), "departure"),
        (events.Connected("a", "2"), "max_kw"),
        (events.Connected("b", "2", max_kw=7), "session"),
        (events.Connected("a", "2", demand=Demand(min_kw=8), max_kw=7), "min_kw"),
        (events.Requested("a", demand=Demand(target_soc=0.8)), "soc"),
        (events.Requested("a", demand=Demand(energy_kwh=1, target_soc=0.8)), "energy_kwh"),
        (events.Requested("b", charge_now=True), "session"),
        (events.Telemetry("a", 3700), "power_kw"),
        (events.LoadReading(None), "power_kw"),
        (events.LoadReading(1, circuit_id="cellar"), "circuit"),
        (events.GridLimit("x", 5), "end"),
    ],
)
def test_the_impossible_is_refused_by_field_and_changes_nothing(event, field):
    rig = Rig(max_cars=1)
    rig.meter(0)
    rig.connect("a")
    before = rig.aggregator.status(rig.now)
    with pytest.raises(Refused, match=f"^{field}:"):
        rig.send(event)
    assert rig.aggregator.status(rig.now) == before


def test_defaults_go_by_tag_then_charger_then_site_and_by_weekday():
    rig = Rig(
        defaults={"departure": "06:00", "energy_kwh": 11, "weekday": {"tue": {"energy_kwh": 12}}},
        charger=[{"id": "own", "defaults": {"departure": "05:00"}}],
        drivers=[Driver(tag="7F", defaults=Defaults(energy_kwh=30))],
    )
    rig.send(events.Connected("plain", "s", max_kw=7))
    rig.send(events.Connected("own", "s"))
    rig.send(events.Requested("own", driver="7F"))
    cars = rig.aggregator.status(rig.now).cars
    assert [(car.departure.hour, car.wanted_kwh) for car in cars] == [(6, 12), (5, 30)]


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 28, 12), (10, 24, 14), (6, 1, 13)])
def test_a_default_departure_keeps_its_clock_time_across_a_clock_change(month, day, hours):
    oslo = ZoneInfo("Europe/Oslo")
    arrival_s = datetime(2026, month, day, 18, tzinfo=oslo).astimezone(UTC).timestamp()
    assert (
        guess(arrival_s, [Defaults(departure=time(7))], oslo).departure_s
        == arrival_s + hours * 3600
    )


def test_a_restart_resumes_without_a_pause_and_bills_the_time_between():
    rig = Rig()
    rig.meter(0)
    rig.connect("a")
    rig.wait(36)
    rig.report("a", 10, energy_kwh=0.1)
    records = [each for each in rig.aggregator.checkpoint() if isinstance(each, StayRecord)]

    again = Rig()
    again.wait(72)
    again.aggregator.restore(records, [], None, again.now)
    again.step()
    again.wait(1)
    again.report("a", 10, energy_kwh=0.203)
    again.meter(10)
    assert {each.power_kw for each in again.told(Setpoint)} == {10}
    assert again.setpoints["a"].sequence > rig.setpoints["a"].sequence
    again.send(events.Disconnected("a", "s", 0.203))
    assert again.told(Receipt)[0].energy_kwh == 0.203


def test_a_stay_that_is_silent_for_a_month_is_ended_and_billed():
    rig = Rig()
    rig.connect("a")
    rig.wait(60)
    rig.report("a", 0, energy_kwh=0.1)
    for days, receipts in ((30, []), (2, [(0.1, START_S + 60)])):
        rig.wait(days * 86400)
        rig.step()
        assert [(r.energy_kwh, r.departure.timestamp()) for r in rig.told(Receipt)] == receipts
