"""Stored drivers in the controller: whose stay it is, their week, their link and a block."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.control.stays.wishes import Wish, scheduled
from controller.model import events
from controller.model.commands import CarPlan, Receipt
from controller.model.demand import Demand
from controller.model.drivers import Account, Directory, WeeklySchedule
from controller.model.errors import Refused
from controller.model.history import PastStay
from controller.model.prices import Prices
from controller.model.site import Defaults, Driver
from tests.control.rig import START_S, Rig, hourly

WEEK = WeeklySchedule(departures={"tue": "05:30", "thu": "08:00"}, energy_kwh=12)


def driver(name="one", **fields):
    return Account(id=name, name=name, added_s=0, **{"tags": [f"Tag-{name}"], **fields})


def know(rig, *accounts, erased_tags=()):
    rig.aggregator.take_drivers(Directory(accounts, erased_tags), rig.now)
    rig.step()
    return rig


def plug(rig, charger="a", tag=None, session="s", **more):
    rig.send(events.Connected(charger, session, max_kw=10, driver=tag, **more))
    return car(rig, charger)


def car(rig, charger="a"):
    return next(each for each in rig.aggregator.status(rig.now).cars if each.id == charger)


def leaves(status):
    return f"{status.departure:%a %H:%M}"


def test_a_car_that_states_nothing_is_planned_to_its_drivers_week():
    rig = know(Rig(prices=Prices(hourly(*[1] * 9, 0.1, 0.1, 1))), driver(schedule=WEEK))
    status = plug(rig, tag="TAG-ONE")
    assert (leaves(status), status.wanted_kwh, status.guessed) == ("Tue 05:30", 12, False)
    assert (status.driver, status.driver_id, rig.kw("a")) == ("Tag-one", "one", 0)
    assert rig.told(CarPlan)[-1].expected_cost == pytest.approx(1.2)


def test_the_minimum_is_charged_at_once_at_any_price():
    week = WEEK.model_copy(update={"minimum_kwh": 3})
    rig = know(Rig(prices=Prices(hourly(*[1] * 9, 0.1, 0.1, 1))), driver(schedule=week))
    plug(rig, tag="Tag-one")
    rig.meter(0)
    assert rig.kw("a") == 10
    rig.obey(rounds=40, seconds=30)
    assert (rig.kw("a"), car(rig).delivered_kwh) == (0, pytest.approx(3, abs=0.2))


@pytest.mark.parametrize(
    ("since", "departure"),
    [
        ("2026-01-13T05:30+01:00", "2026-01-18T02:30+01:00"),
        ("2026-01-18T03:00+01:00", "2026-01-20T05:30+01:00"),
        ("2026-03-28T20:00+01:00", "2026-03-29T01:30+01:00"),
        ("2026-10-24T20:00+02:00", "2026-10-25T02:30+02:00"),
    ],
)
def test_the_next_departure_skips_free_days_and_is_never_late_at_a_clock_change(since, departure):
    week = WeeklySchedule(departures={"tue": "05:30", "sun": "02:30"})
    since_s, departure_s = (datetime.fromisoformat(each).timestamp() for each in (since, departure))
    assert scheduled(Wish(0, 1), week, since_s, ZoneInfo("Europe/Oslo")).departure_s == departure_s


def test_a_new_week_reaches_the_open_stay_but_not_what_was_stated_for_it():
    rig = know(Rig(), driver())
    plug(rig, "a", "Tag-one")
    plug(rig, "b", "Tag-one", demand=Demand(energy_kwh=7))
    know(rig, driver(schedule=WEEK))
    assert [(leaves(car(rig, n)), car(rig, n).wanted_kwh) for n in "ab"] == [
        ("Tue 05:30", 12),
        ("Tue 05:30", 7),
    ]
    rig.send(events.Requested("b", departure_s=START_S + 3600))
    know(rig, driver(schedule=WeeklySchedule(departures={"thu": "08:00"})))
    assert [leaves(car(rig, n)) for n in "ab"] == ["Thu 08:00", "Mon 19:00"]
    assert car(rig).energy_guessed


def test_a_bay_names_the_driver_until_a_tag_says_otherwise():
    rig = know(Rig(), driver(bay="site/a", schedule=WEEK), driver("guest"))
    assert (plug(rig).driver_id, leaves(car(rig))) == ("one", "Tue 05:30")
    rig.send(events.Requested("a", driver="tag-guest"))
    assert (car(rig).driver_id, leaves(car(rig)), car(rig).guessed) == ("guest", "Tue 07:00", True)
    assert plug(rig, tag="unknown", session="next").driver_id is None
    assert [each.driver_id for each in rig.told(Receipt)] == ["guest"]


def test_a_stay_keeps_its_driver_when_the_tag_goes_to_another():
    rig = know(Rig(), driver())
    plug(rig, tag="Tag-one")
    know(rig, driver(tags=[]), driver("two", tags=["Tag-one"]))
    rig.send(events.Requested("a", driver="TAG-ONE"))
    assert car(rig).driver_id == "one"


def test_a_blocked_drivers_car_stops_at_once_and_goes_on_when_the_block_ends():
    rig = know(Rig(options={"scheme": "baseline"}), driver())
    rig.connect("a", kwh=30, driver="Tag-one")
    rig.obey()
    assert rig.kw("a") == 10
    know(rig, driver(blocked=True))
    with pytest.raises(Refused, match="driver: is blocked"):
        rig.send(events.Requested("a", charge_now=True))
    rig.send(events.Requested("a", driver="Tag-one", charge_now=True))
    rig.connect("b", driver="Tag-one")
    rig.obey()
    assert (rig.kw("a"), rig.kw("b"), rig.setpoints["a"].fallback_kw) == (0, 0, 0)
    know(rig, driver())
    rig.obey()
    assert (rig.kw("a"), car(rig).wanted_kwh) == (10, 30)


def test_a_bay_code_cannot_touch_the_stay_of_a_driver_with_a_link():
    rig = know(Rig(), driver(link_secret="s", schedule=WEEK), driver("plain"))

    def stop(charger):
        rig.send(events.Requested(charger, demand=Demand(energy_kwh=0), by_bay_code=True))

    plug(rig, "a", "Tag-one")
    with pytest.raises(Refused, match="link: "):
        stop("a")
    plug(rig, "b", "Tag-plain")
    plug(rig, "c")
    for charger in "bc":
        stop(charger)
    rig.send(events.Requested("c", driver="Tag-one"))
    assert [car(rig, name).wanted_kwh for name in "abc"] == [12, 0, 12]


def test_a_priority_can_be_raised_and_lowered_during_a_stay():
    rig = Rig()
    plug(rig, tag="Tag-one")
    stay = rig.aggregator.stays["a"]
    assert [(know(rig, driver(priority=n)), stay.priority)[1] for n in (5, 1)] == [5, 1]


def test_a_tag_is_one_driver_in_any_case():
    rig = Rig(drivers=[Driver(tag="04A1B2C3", defaults=Defaults(energy_kwh=9))])
    status = plug(rig, tag="04a1b2c3")
    assert (status.driver, status.wanted_kwh) == ("04A1B2C3", 9)


def test_habits_follow_a_tag_in_any_case_until_it_is_erased():
    rig = Rig(options={"anticipate": True})
    for days, who in enumerate(("ab", "AB", "aB"), 1):
        arrival_s = START_S - days * 86400
        rig.aggregator.learn(PastStay(arrival_s, arrival_s + 7200, 4, 10, who))
    assert plug(rig, "a", "Ab").wanted_kwh < plug(rig, "b", "other").wanted_kwh < 20
    know(rig, erased_tags=["AB"])
    assert [each.who for each in rig.aggregator.checkpoint()[-1].stays] == [None] * 3
