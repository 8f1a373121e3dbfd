"""What a status expects a car to lack, and the reason that its receipt gives."""

import pytest
from pytest import approx

from controller.control.aggregator import Aggregator
from controller.model import events
from controller.model.commands import CarPlan, Receipt
from controller.model.prices import Prices
from tests.control.rig import Rig, hourly

DEFAULTS = {"defaults": {"departure": "07:00", "energy_kwh": 30}}
BAY = {"charger": [{"id": "a", "max_current_a": 16}]}
CHEAP_LATER = Prices(hourly(1, 1, 1, 1, 0.1))


def leave(rig):
    rig.send(events.Disconnected("a"))
    return rig.told(Receipt)[-1]


def minutes(rig, count, **obeying):
    rig.obey(rounds=3 * count, seconds=20, **obeying)


def test_a_car_on_a_default_that_got_nothing_from_a_dead_meter_was_short():
    rig = Rig(**DEFAULTS, **BAY)
    rig.send(events.Connected("a", "s"))
    receipt = leave(rig)
    assert (receipt.wanted_kwh, receipt.shortfall_kwh) == (30, 30)
    assert receipt.shortfall_reason == "meter-silent"


@pytest.mark.parametrize(("prices", "reason"), [(None, "resting"), (CHEAP_LATER, "waiting")])
def test_the_meter_is_the_reason_also_where_the_setpoint_names_another(prices, reason):
    rig = Rig(prices=prices, **DEFAULTS, **BAY)
    rig.send(events.Connected("a", "s"))
    minutes(rig, 1)
    for _ in range(4):
        rig.wait(20)
        rig.report("a", rig.kw("a"))
        rig.step()
    assert rig.setpoints["a"].reason == reason
    receipt = leave(rig)
    assert (receipt.wanted_kwh, receipt.shortfall_reason) == (30, "meter-silent")


@pytest.mark.parametrize("takes_kw", [0, 11])
def test_a_car_that_was_offered_power_is_not_short_of_a_guess(takes_kw):
    rig = Rig(**DEFAULTS, **BAY)
    rig.send(events.Connected("a", "s"))
    minutes(rig, 10, takes={"a": lambda kw: min(kw, takes_kw)})
    receipt = leave(rig)
    assert (receipt.shortfall_kwh, receipt.shortfall_reason) == (0, None)
    assert receipt.wanted_kwh == receipt.energy_kwh


def test_a_car_on_a_default_that_left_before_its_hours_was_short():
    rig = Rig(prices=CHEAP_LATER, **DEFAULTS, **BAY)
    rig.send(events.Connected("a", "s"))
    minutes(rig, 10)
    receipt = leave(rig)
    assert (receipt.shortfall_kwh, receipt.shortfall_reason) == (30, "left-early")


@pytest.mark.parametrize(
    ("reason", "wish", "obeying"),
    [
        ("too-little-time", {"kwh": 9}, {}),
        ("limit", {}, {"base_kw": 18}),
        ("car", {}, {"takes": {"a": lambda kw: 0}}),
        ("cost-cap", {"demand": {"cost_cap": 0.1}}, {}),
    ],
)
def test_the_receipt_names_the_main_reason(reason, wish, obeying):
    rig = Rig()
    rig.connect("a", **{"kwh": 4, "hours": 0.5} | wish)
    minutes(rig, 29, **obeying)
    minutes(rig, 1)
    receipt = leave(rig)
    assert receipt.shortfall_kwh > 2 and receipt.shortfall_reason == reason


@pytest.mark.parametrize("reason", ["meter-silent", "charger", "daemon-stopped"])
def test_a_fault_that_is_over_by_the_departure_is_still_the_reason(reason):
    rig = Rig()
    rig.connect("a", kwh=4, hours=0.5)
    minutes(rig, 1)
    if reason == "charger":
        rig.send(events.ChargerCondition("a", problem="it is too hot", blocked=True))
        minutes(rig, 25, takes={"a": lambda kw: 0})
        rig.send(events.ChargerCondition("a"))
    elif reason == "meter-silent":
        for _ in range(75):
            rig.wait(20)
            rig.report("a", rig.kw("a"))
            rig.step()
    else:
        *records, memory = rig.aggregator.checkpoint()
        rig.wait(1500)
        rig.setpoints.clear()
        rig.aggregator = Aggregator(rig.aggregator.setup)
        rig.aggregator.restore(records, [], memory, rig.now)
    minutes(rig, 4)
    assert leave(rig).shortfall_reason == reason


def test_a_guess_of_a_cars_rate_raises_no_alarm():
    rig = Rig(**BAY)
    rig.meter(0)
    rig.connect("a", kwh=20, hours=3, max_kw=None)
    for _ in range(30):
        assert rig.problems() == set()
        assert rig.aggregator.status(rig.now).cars[0].shortfall_kwh == 0
        rig.obey(rounds=1)
    assert not any(each.shortfall_kwh or "short" in each.explanation for each in rig.told(CarPlan))


@pytest.mark.parametrize(
    ("obeying", "short_kwh", "cause"),
    [
        ({"takes": {"a": lambda kw: min(kw, 3.7)}}, 8.9, "the car cannot charge faster"),
        ({"base_kw": 15}, 5.3, "the limit of site"),
    ],
)
def test_a_car_that_has_shown_its_rate_or_has_no_room_is_short(obeying, short_kwh, cause):
    rig = Rig(**BAY)
    rig.connect("a", kwh=20, hours=3, max_kw=None)
    minutes(rig, 4, **obeying)
    plan = rig.told(CarPlan)[-1]
    assert plan.shortfall_kwh == approx(short_kwh, abs=0.7) and cause in plan.explanation
    assert "short" in rig.problems()
