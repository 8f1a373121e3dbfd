"""Keeping base load plus setpoints within capacity."""

import itertools

import pytest

from controller.control.stays.record import StayRecord
from controller.model import events
from controller.model.commands import Setpoint
from controller.model.curves import Constant
from controller.model.errors import Refused
from controller.model.time import Now
from tests.control.rig import Rig, hourly


def two_cars(**site):
    rig = Rig(**site)
    rig.meter(0)
    rig.connect("urgent", hours=4)
    rig.connect("lax", hours=9)
    rig.obey()
    assert (rig.kw("urgent"), rig.kw("lax")) == (10, 10)
    return rig


def test_the_first_offer_fits_the_measured_room():
    rig = Rig()
    rig.connect("a")
    assert (rig.kw("a"), rig.setpoints["a"].reason) == (0, "meter-silent")
    rig.meter(17)
    assert rig.kw("a") == 3


def test_only_the_excess_is_shed_from_the_most_slack_without_a_solve():
    rig = two_cars()
    rig.solves = False
    rig.meter(24)
    assert (rig.kw("urgent"), rig.kw("lax")) == (10, 6)
    assert (rig.setpoints["lax"].reason, rig.setpoints["lax"].limited_by) == ("limit", "site")


@pytest.mark.parametrize("order", list(itertools.product(["meter", "car"], repeat=4)))
def test_no_order_of_reports_makes_it_oscillate(order):
    """After a change the meter may be ahead of the car's report, or behind it."""
    rig = two_cars()
    rig.meter(24)
    for source in order:
        rig.wait(1)
        if source == "car":
            rig.report("lax", 6)
        else:
            rig.meter(24 if rig.now.steady_s < 21 else 20)
        assert (rig.kw("urgent"), rig.kw("lax")) == (10, 6)


def test_a_raise_that_the_meter_sees_first_is_not_undone():
    rig = Rig(capacity_kw=10)
    rig.meter(0)
    rig.connect("a")
    for _ in range(8):
        rig.wait(1)
        rig.meter(10)
        assert rig.kw("a") == 10


def test_it_lowers_first_and_raises_only_once_that_is_confirmed():
    rig = Rig(capacity_kw=10)
    rig.meter(0)
    rig.connect("a")
    rig.obey()
    rig.connect("b", kwh=10, hours=1)
    assert (rig.kw("a"), rig.kw("b"), rig.setpoints["b"].reason) == (0, 0, "waiting-for-room")
    rig.wait(3)
    rig.report("a", 10)
    assert rig.kw("b") == 0
    rig.wait(3)
    rig.report("a", 0)
    rig.meter(0)
    rig.obey(rounds=1)
    assert rig.kw("b") == 10


def test_an_offer_counts_while_the_car_draws_nothing_and_can_always_be_lowered():
    rig = Rig(capacity_kw=12)
    rig.meter(0)
    rig.connect("idle", hours=3.5)
    rig.connect("other", hours=12)
    rig.obey(takes={"idle": lambda _: 0})
    assert rig.kw("idle") + rig.kw("other") == pytest.approx(12, abs=0.01)
    rig.obey(base_kw=30, rounds=1, takes={"idle": lambda _: 0})
    assert rig.kw("idle") == rig.kw("other") == 0


def test_a_car_that_stops_unannounced_frees_no_room():
    rig = two_cars()
    rig.obey(base_kw=6)
    assert rig.kw("lax") == 4
    rig.wait(1)
    rig.meter(10)  # It looks as if the base load had gone, but "urgent" has stopped.
    assert rig.kw("lax") == 4
    rig.report("urgent", 0)
    assert rig.kw("lax") == 4


def test_setpoints_expire_repeat_and_count_up():
    rig = two_cars()
    before = len(rig.told(Setpoint))
    rig.obey(rounds=10)
    repeats = [each for each in rig.told(Setpoint)[before:] if each.charger_id == "lax"]
    assert len(repeats) >= 2
    assert {(each.valid_for_s, each.reason) for each in repeats} == {(60, "plan")}
    sequences = [each.sequence for each in rig.told(Setpoint) if each.charger_id == "lax"]
    assert sequences == sorted(set(sequences))


def test_a_silent_meter_brings_the_cars_within_the_blind_limit():
    rig = two_cars(blind_limit_kw=6)
    rig.wait(31)
    rig.step()
    assert rig.kw("urgent") + rig.kw("lax") == 6
    assert rig.setpoints["lax"].reason == "meter-silent"
    assert "meter-silent" in rig.problems()
    rig.obey()
    assert rig.kw("urgent") + rig.kw("lax") == 20


def test_old_and_overtaken_readings_are_not_fresh():
    rig = two_cars()
    rig.meter(30, time_s=rig.now.utc_s)
    rig.meter(0, time_s=rig.now.utc_s - 5)
    assert rig.aggregator.status(rig.now).load_kw == 30
    frozen_s = rig.now.utc_s
    rig.wait(20)
    rig.meter(30, time_s=frozen_s)
    rig.wait(11)
    with pytest.raises(Refused, match="time: the reading is 31 s old"):
        rig.meter(30, time_s=frozen_s)
    assert "meter-silent" in rig.problems()


@pytest.mark.parametrize("jump_s", [-86400, -600, 600, 3600])
def test_setting_the_clock_disturbs_neither_readings_nor_energy(jump_s):
    rig = two_cars()
    rig.meter(20, time_s=rig.now.utc_s)
    delivered_kwh = rig.aggregator.status(rig.now).cars[0].delivered_kwh
    rig.now = Now(rig.now.utc_s + jump_s, rig.now.steady_s)
    for _ in range(6):
        drawn_kw = rig.kw("urgent") + rig.kw("lax")
        rig.obey(rounds=1)
        rig.meter(drawn_kw, time_s=rig.now.utc_s - jump_s)
    status = rig.aggregator.status(rig.now)
    assert status.health.meter == "ok"
    assert status.setpoints_kw > 0
    assert status.cars[0].delivered_kwh - delivered_kwh <= 10 * 36 / 3600 + 0.002


def test_fallbacks_never_add_up_to_more_than_the_blind_limit():
    rig = Rig(blind_limit_kw=6)
    for name in "abcde":
        rig.connect(name)
        assert sum(each.fallback_kw for each in rig.setpoints.values()) <= 6
        rig.obey()
    assert [each.fallback_kw for each in rig.setpoints.values()] == [1.2] * 5
    rig.send(events.Stopping())
    rig.obey(rounds=1)
    assert {(each.power_kw, each.reason) for each in rig.setpoints.values()} == {(1.2, "shutdown")}
    assert rig.aggregator.has_stopped


def test_a_site_without_a_meter_runs_on_its_configured_base_load():
    rig = Rig(metered=False, base_load_kw=Constant(14))
    rig.connect("a")
    assert rig.kw("a") == 6
    assert rig.aggregator.status(rig.now).health.meter == "none"


def test_cars_come_down_before_an_expected_rise():
    rig = Rig(base_load_kw=hourly(0, 15))
    rig.wait(3500)
    rig.meter(0)
    rig.connect("a")
    rig.obey()
    assert rig.kw("a") == 10
    rig.obey(rounds=5)
    assert (rig.now.steady_s < 3600, rig.kw("a")) == (True, 5)


def test_a_silent_charger_is_budgeted_until_its_setpoint_has_expired():
    rig = Rig(capacity_kw=10)
    rig.meter(0)
    rig.connect("silent")
    rig.obey()
    rig.connect("b", kwh=10, hours=1)
    # Its one setpoint went out at 0 s, lasts 60 s, and the car may take 5 s more.
    while rig.now.steady_s < 85:
        rig.wait(5)
        rig.report("b", 0)
        rig.meter(0)
        assert rig.kw("b") == (10 if rig.now.steady_s > 65 else 0)
    assert "charger-silent" in rig.problems()


@pytest.mark.parametrize(
    ("takes", "drawn_kw"), [(lambda kw: kw + 2 if kw else 0, None), (lambda _: 12, 12)]
)
def test_a_car_that_draws_too_much_is_budgeted_as_measured(takes, drawn_kw):
    rig = two_cars()
    rig.obey(rounds=4, takes={"lax": takes})
    assert rig.kw("urgent") + (drawn_kw or takes(rig.kw("lax"))) == pytest.approx(20, abs=0.01)
    assert rig.kw("lax") < 10
    assert "overdraw" in rig.problems()


def test_a_charger_out_of_control_is_budgeted_at_its_maximum():
    rig = Rig(capacity_kw=10, charger=[{"id": "own", "phases": ["L1"]}])
    rig.send(events.ChargerCondition("own", uncontrolled=True, problem="manual override"))
    rig.connect("own", kwh=0)
    rig.connect("b")
    rig.obey()
    assert rig.kw("b") == pytest.approx(10 - 7.36, abs=0.01)
    assert "charger" in rig.problems()


@pytest.mark.parametrize(("draws_kw", "problem"), [(3, False), (0, True)])
def test_unused_room_is_reclaimed_and_given_back(draws_kw, problem):
    rig = Rig(capacity_kw=10)
    rig.meter(0)
    rig.connect("weak", kwh=38, hours=4)
    rig.connect("other", hours=12)
    rig.obey(rounds=24, seconds=20, takes={"weak": lambda kw: min(kw, draws_kw)})
    assert draws_kw <= rig.kw("weak") <= draws_kw + 1.4
    assert rig.kw("other") >= 10 - draws_kw - 1.41
    assert ("not-drawing" in rig.problems()) is problem
    rig.obey(rounds=60, seconds=20)
    assert rig.kw("weak") == 10


def test_increases_ramp_and_decreases_do_not():
    rig = Rig(rules={"ramp_kw_per_s": 0.2})
    rig.meter(0)
    rig.connect("a")
    offers_kw = [rig.kw("a")]
    for _ in range(9):
        rig.obey(rounds=1, seconds=5)
        offers_kw.append(rig.kw("a"))
    assert offers_kw == pytest.approx(range(1, 11), abs=0.01)
    rig.obey(base_kw=20, rounds=1)
    assert rig.kw("a") == 0


@pytest.mark.parametrize("outage_s", [31, 45, 59])
def test_a_reading_that_comes_first_after_an_outage_raises_nobody(outage_s):
    rig = two_cars(blind_limit_kw=6)
    rig.obey(base_kw=6)
    rig.wait(outage_s)
    rig.step()
    rig.meter(6)  # Both cars have stopped meanwhile, and have not said so yet.
    assert rig.kw("urgent") + rig.kw("lax") <= 14
    rig.obey(base_kw=6)
    assert rig.kw("urgent") + rig.kw("lax") == 14


def test_a_car_rises_to_its_fallback_only_after_the_others_have_made_room():
    rig = Rig(capacity_kw=10, blind_limit_kw=6)
    rig.meter(0)
    rig.connect("urgent", hours=3)
    rig.connect("waiting", hours=12)
    rig.obey()
    urgent, waiting = rig.setpoints["urgent"], rig.setpoints["waiting"]
    assert (urgent.power_kw, waiting.power_kw, waiting.fallback_kw) == (10, 0, 3)
    # If the daemon dies, the one may have been renewed a third of a validity after the other.
    assert waiting.valid_for_s >= urgent.valid_for_s * 4 / 3 + 5
    # If only its own link dies, the dispatcher makes the room well before then.
    sent_s = rig.now.steady_s - 20
    while rig.now.steady_s < sent_s + waiting.valid_for_s - 25:
        rig.wait(5)
        rig.report("urgent", rig.kw("urgent"))
        rig.meter(rig.kw("urgent"))
    assert rig.kw("urgent") == 7


def test_a_decrease_just_after_a_reconnect_is_not_taken_for_done():
    rig = Rig(capacity_kw=10)
    rig.connect("a")
    rig.obey()
    rig.aggregator.apply(events.LinkRestored(), rig.now)
    rig.connect("b", kwh=10, hours=1)
    rig.step()
    assert (rig.kw("a"), rig.kw("b")) == (0, 0)


def test_what_a_car_takes_beyond_its_offer_is_remembered_across_a_crash():
    settings = {"capacity_kw": 8, "metered": False, "options": {"scheme": "baseline"}}
    rig = Rig(**settings)
    rig.connect("a")
    rig.obey(takes={"a": lambda offer_kw: offer_kw + 1})
    assert rig.kw("a") == 7

    again = Rig(**settings)
    again.wait(30)
    again.aggregator.restore(rig.told(StayRecord)[-1:], [], None, again.now)
    again.wait(1)
    again.report("a", 8)
    assert {each.power_kw for each in again.told(Setpoint)} == {7}


def test_room_is_not_given_away_while_a_car_says_that_it_still_draws_it():
    rig = Rig(capacity_kw=10, metered=False, options={"scheme": "baseline"})
    rig.connect("a")
    rig.wait(19)
    rig.report("a", 10)
    rig.aggregator.apply(events.Requested("a", max_kw=4), rig.now)
    rig.connect("b")
    rig.wait(2)
    rig.report("a", 7)
    rig.wait(46)
    rig.report("b", 0)
    rig.step()
    assert rig.kw("b") == 0
