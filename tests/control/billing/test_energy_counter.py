"""Counters that reset, jump or use the wrong unit never corrupt a bill."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter
from pytest import approx

from controller.control.billing.bill import Bill, PriceBook
from controller.control.billing.energy_counter import EnergyMeter
from controller.control.billing.metering import Drawn, book_energy
from controller.model import events
from controller.model.commands import Receipt
from controller.model.curves import Constant
from controller.model.prices import Prices
from tests.control.billing.charger import Charger
from tests.control.rig import START_S, Rig, hourly

COUNTERS = {
    "sound": lambda kwh: kwh,
    "coarse": lambda kwh: (kwh + 1e-9) // 0.5 * 0.5,
    "absent": lambda kwh: None,
    "stuck": lambda kwh: min(kwh, 1),
    "reset": lambda kwh: kwh if kwh < 4 else kwh - 4,
    "jump": lambda kwh: kwh if kwh < 4 else kwh + 5,
    "spike": lambda kwh: 65535 if 4 <= kwh < 4.1 else kwh,
    "dropout": lambda kwh: 0 if 4 <= kwh < 4.3 else kwh,
    "watt-hours": lambda kwh: kwh * 1000,
    "megawatt-hours": lambda kwh: kwh / 1000,
    "turns to watt-hours": lambda kwh: kwh if kwh < 4 else kwh * 1000,
    "lifetime": lambda kwh: kwh + 4076,
    "lifetime at first": lambda kwh: kwh or 4076,
    "last stay's at first": lambda kwh: kwh if kwh > 0.2 else 17,
}


@pytest.mark.parametrize("counter", COUNTERS.values(), ids=COUNTERS)
def test_twelve_kwh_over_two_prices(counter):
    rig = Rig(prices=Prices(hourly(0.3, 0.1), markup_per_kwh=0.05))
    rig.connect("a")
    for minute in range(120):
        rig.aggregator.apply(events.Telemetry("a", 6, counter(minute / 10)), rig.now)
        assert rig.aggregator.stays["a"].record.bill.energy_kwh >= 0
        rig.wait(60)
    rig.send(events.Disconnected("a", "s", counter(12)))
    (receipt,) = rig.told(Receipt)
    assert receipt.energy_kwh == approx(12, abs=0.001)
    assert receipt.cost == approx(6 * 0.35 + 6 * 0.15, abs=0.001)
    assert receipt.shortfall_kwh == approx(18, abs=0.001)


def test_energy_from_before_the_daemon_heard_of_the_car_is_billed():
    for time_s in (None, START_S - 3600):
        rig = Rig()
        rig.connect("a", time_s=time_s)
        rig.report("a", 6, energy_kwh=5)
        rig.wait(60)
        rig.send(events.Disconnected("a", "s", 5.1))
        receipt = rig.told(Receipt)[0]
        assert (receipt.energy_kwh, receipt.energy_estimated) == (5.1, False)


def test_watt_hours_do_not_pass_for_kwh_after_a_silence():
    rig = Rig()
    rig.connect("a", time_s=START_S - 7200)
    rig.report("a", 3.6, energy_kwh=14)
    rig.wait(10)
    rig.report("a", 3.6, energy_kwh=24)
    rig.send(events.Disconnected("a", "s", 24))
    assert rig.told(Receipt)[0].energy_kwh == approx(0.024, abs=0.001)


@pytest.mark.parametrize(("counts", "kwh"), [((0.2, 13), 0.013), ((0.2, 0.4, 0.6, 13), 0.6)])
def test_nor_in_one_small_count_that_power_missed(counts, kwh):
    rig = Rig()
    rig.connect("a", time_s=START_S)
    rig.report("a", 0, energy_kwh=0)
    for count in counts[:-1]:
        rig.wait(60)
        rig.report("a", 0, energy_kwh=count)
    rig.wait(40)
    rig.send(events.Disconnected("a", "s", counts[-1]))
    assert rig.told(Receipt)[0].energy_kwh == approx(kwh, abs=0.015)


def test_nor_in_a_first_count_from_the_last_second_before_a_report():
    rig = Rig()
    rig.connect("a", kwh=0.7, time_s=START_S)
    for _ in range(60):
        rig.wait(10)
        rig.report("a", 0, energy_kwh=0)
    for value in (0.9, 10.9, 20.9):
        rig.wait(10)
        rig.report("a", 3.6, energy_kwh=value)
        assert rig.aggregator.stays["a"].record.bill.energy_kwh < 0.05


@pytest.mark.parametrize(("values", "is_complete"), [((1.8, 11.8), False), ((1.8, 1.81), True)])
def test_a_count_ends_the_charge_only_once_power_has_confirmed_its_unit(values, is_complete):
    rig = Rig(options={"scheme": "baseline"})
    rig.connect("a", kwh=1.3, time_s=START_S)
    rig.report("a", 0, energy_kwh=0)
    rig.wait(1200)
    rig.report("a", 3.6, energy_kwh=values[0])
    assert rig.aggregator.stays["a"].remaining_kwh(rig.now)
    rig.wait(10)
    rig.report("a", 3.6, energy_kwh=values[1])
    assert (rig.aggregator.stays["a"].remaining_kwh(rig.now) == 0) == is_complete


def test_a_day_that_the_counter_did_not_see_is_not_billed():
    charger = Charger().charge(1800, 4)
    charger.draw(86_400, 0).draw(10, 4).report(4)
    assert charger.charge(900, 4).leave() == (approx(2 + 910 * 4 / 3600), False)


def test_a_clock_that_is_set_back_across_a_restart_loses_no_energy():
    rig = Rig()
    rig.connect("a")
    for kwh in (0, 0.1):
        rig.report("a", 6, energy_kwh=kwh)
        rig.wait(60)

    again = Rig()
    again.aggregator.restore([rig.aggregator.stays["a"].snapshot()], [], None, again.now)
    again.report("a", 6, energy_kwh=3.1)
    again.send(events.Disconnected("a", "s", 3.1))
    receipt = again.told(Receipt)[0]
    assert (receipt.energy_kwh, receipt.energy_estimated) == (3.1, False)


@pytest.mark.parametrize("every_s", [1, 10, 900])
@pytest.mark.parametrize("name", COUNTERS)
def test_the_same_at_any_rate_of_reports(name, every_s):
    charger = Charger(COUNTERS[name]).charge(3600, 12, 12, every_s)
    assert charger.leave()[0] == approx(12, abs=0.001)


@pytest.mark.parametrize("name", COUNTERS)
def test_a_bill_is_marked_where_power_filled_a_gap(name):
    exact = {"sound", "coarse", "spike", "dropout", "lifetime", "lifetime at first"}
    exact.add("last stay's at first")
    assert Charger(COUNTERS[name]).charge(7200, 6).leave()[1] == (name not in exact)


@pytest.mark.parametrize("reports_again", [False, True])
def test_a_coarse_counter_that_stands_through_a_silence_decides(reports_again):
    charger = Charger(lambda kwh: (kwh + 1e-9) // 0.1 * 0.1).charge(1800, 11).draw(1200, 0)
    if reports_again:
        assert charger.report().meter.energy_kwh == approx(5.5)
    assert charger.leave() == (approx(5.5), False)


def test_unheard_energy_is_at_most_what_was_offered():
    meter, bill = EnergyMeter(power_kw=11), Bill()
    drawn = Drawn(seconds=7200, likely_kwh=22, offered_kwh=0.2, rated_kw=11)
    book_energy(meter, bill, events.Disconnected("a"), drawn, 30, Charger().book, START_S)
    assert (bill.energy_kwh, meter.estimated) == (approx(0.2), True)


def test_megawatt_hours_do_not_pass_for_kwh_after_a_silence():
    charger = Charger(lambda kwh: kwh / 1000).report(6).draw(7200, 6)
    assert charger.leave() == (approx(12), True)


def test_a_power_reading_that_is_stale_for_ten_minutes_is_not_billed():
    charger = Charger().charge(1800, 11)
    for _ in range(10):
        charger.draw(60, 0).report(11)
    assert charger.charge(600, 0).leave() == (approx(5.5), False)


def test_a_dropout_after_a_stale_power_reading_does_not_change_the_origin():
    charger = Charger(lambda kwh: kwh + 0.8, starts=(0.8,)).charge(3600, 11, every_s=900)
    charger.draw(180, 0).report(11).report(0, value=0).report()
    assert charger.leave() == (approx(11), False)


def test_a_jump_that_the_offers_rule_out_is_not_billed():
    charger = Charger(lambda kwh: kwh + 3 * (kwh > 1), rated_kw=22)
    assert charger.charge(7200, 1.4, 1.4, every_s=900).leave() == (approx(2.8), True)


def test_a_jump_after_hours_of_standing_is_not_billed():
    charger = Charger().charge(1800, 11).charge(18_000, 0)
    charger.counter = lambda kwh: kwh + 3
    assert charger.charge(600, 0).charge(1800, 11).leave() == (approx(11), True)


@pytest.mark.parametrize("offer_kw", [11, 0])
def test_a_counter_is_believed_while_the_power_reads_zero(offer_kw):
    charger = Charger()
    charger.shown_kw = lambda kw: 0
    assert charger.charge(600, 11, offer_kw).meter.booked_kwh == approx(11 / 6)
    assert charger.leave() == (approx(11 / 6), False)


def test_a_counter_that_sticks_and_later_counts_again_loses_at_most_ten_minutes():
    charger = Charger(lambda kwh: min(kwh, 2) + max(kwh - 9, 0)).charge(7200, 6)
    billed_kwh, estimated = charger.leave()
    assert estimated and 12 - 1.55 <= billed_kwh <= 12


def test_a_spike_that_was_possible_after_a_silence_is_taken_back():
    charger = Charger().charge(3600, 8).charge(60, 0).draw(36_000, 0).report(value=158)
    assert charger.leave() == (approx(8), False)


@pytest.mark.parametrize(
    ("start", "samples", "stop", "estimated"),
    [
        pytest.param(4076, (4077, 4078), 4079, False, id="lifetime"),
        pytest.param(4076, (1, 2), 4079, False, id="session samples"),
        pytest.param(4076, (1, 2), 3, False, id="session samples and stop"),
        pytest.param(4076, (4077, 2), 4079, False, id="both in turn"),
        pytest.param(0, (4077, 4078), 4079, True, id="session start"),
        pytest.param(0, (4077, 4078), 3, False, id="session start and stop"),
        pytest.param(4076, (4077, 0.5), 1.5, True, id="reset"),
        pytest.param(4076, (4077, 0), 4079, False, id="zero"),
        pytest.param(4076, (4077, 9e9), 4079, False, id="spike"),
        pytest.param(4076, (4077, 4076.99), 4079, False, id="jitter"),
        pytest.param(4076, (4077, 4078), 0, True, id="stop of zero"),
        pytest.param(4076, (4.077, 4.078), 4079, False, id="kWh called Wh"),
    ],
)
def test_lifetime_and_session_values_may_be_mixed(start, samples, stop, estimated):
    """Field fault: per-session samples after a lifetime start were booked as −4,076 kWh."""
    charger = Charger(starts=(start,)).report(6, start)
    for value in samples:
        charger.draw(600, 6).report(value=value)
    assert charger.draw(600, 6).leave(stop) == (approx(3), estimated)


@given(st.lists(st.floats(-10, 1e7) | st.floats(0, 5), min_size=2, max_size=12))
def test_no_values_make_the_energy_negative_or_outrun_the_charger(values):
    charger = Charger(starts=(values[0],))
    for value in values[1:]:
        charger.draw(600, 6).report(value=value)
    assert 0 <= charger.leave(values[-1])[0] <= (len(values) - 1) * 15.5 / 6 + 0.55


@pytest.mark.parametrize("shows_power", [True, False])
def test_a_coarse_step_is_shared_by_the_hours_in_which_it_was_drawn(shows_power):
    charger = Charger(lambda kwh: (kwh + 1e-9) // 0.5 * 0.5).charge(2520, 0, 0)
    charger.shown_kw = lambda kw: kw * shows_power
    charger.charge(1200, 1.5, 1.5).leave()
    assert charger.bill.cost == approx(0.45 * 0.3 + 0.05 * 0.1)


def test_energy_from_a_silence_is_priced_next_to_the_report_that_showed_charging():
    charger = Charger().charge(1800, 6).draw(1200, 6).draw(14_400, 0)
    assert charger.report().bill.cost == approx(5 * 0.3)


def test_a_raised_price_leaves_known_prices_alone():
    rig = Rig(prices=Prices(Constant(0.1), markup_per_kwh=0.01))
    rig.connect("a")
    rig.report("a", 9, energy_kwh=0)
    rig.wait(3600)
    rig.report("a", 0, energy_kwh=9)
    record = rig.aggregator.stays["a"].snapshot()
    record.bill.periods[0], record.bill.cost = (1.0, 0.5, True), record.bill.cost + 0.5

    record.bill.reprice(PriceBook(Prices(Constant(0.2), markup_per_kwh=0.13)))
    assert (record.bill.cost, record.bill.price_estimated) == (approx(0.99 + 0.33), False)


def test_energy_after_a_raised_price_pays_it_also_in_a_period_that_has_begun():
    bill = Bill()
    bill.bring_to(1.0, [(0, 100)], PriceBook(Prices(Constant(0.1))))
    bill.bring_to(4.0, [(100, 200)], PriceBook(Prices(Constant(0.1), markup_per_kwh=0.2)))
    assert (bill.cost, bill.periods[0]) == (approx(1.0), (4.0, approx(0.25), False))


RELEASED = {
    "booked_kwh": 1.5,
    "counter_kwh": 1.5,
    "integrated_kwh": 0.02,
    "least_kwh": 0.01,
    "most_kwh": 0.04,
    "opening_kwh": 0.0,
    "counter_proven": True,
    "unit_confirmed": True,
    "suspect": None,
    "power_kw": 6.0,
    "estimated": False,
}
UNPROVEN = dict.fromkeys(RELEASED, 0) | {"opening_kwh": 1.52, "suspect": [1.52, 0, 0]}


@pytest.mark.parametrize(
    ("stored", "offset_kwh", "starts"),
    [
        pytest.param(RELEASED, 0, (), id="sound"),
        pytest.param(RELEASED | {"suspect": [1500, 0.01, 0.02]}, 0, (), id="after a spike"),
        pytest.param(RELEASED | {"counter_kwh": 901.5}, 900, (), id="after a jump"),
        pytest.param(RELEASED, 4076, (4076,), id="rebased by the adapter"),
        pytest.param(UNPROVEN, 0, (), id="first count"),
    ],
)
def test_a_stay_stored_by_the_first_release_goes_on(stored, offset_kwh, starts):
    charger = Charger(lambda kwh: kwh + offset_kwh, starts)
    charger.meter, charger.true_kwh = TypeAdapter(EnergyMeter).validate_python(stored), 1.52
    assert charger.restart().meter.energy_kwh == approx(1.52)
    assert charger.draw(1200, 6).charge(600, 6).leave() == (approx(4.52), False)


@pytest.mark.parametrize("power_kw", [5, 10.86, 21])
@pytest.mark.parametrize("stale_s", [20, 60])
def test_a_stale_standby_power_does_not_make_a_sound_counter_one_in_watt_hours(power_kw, stale_s):
    charger = Charger(rated_kw=22).draw(0, 0.02).report()
    for _ in range(stale_s // 10):
        charger.draw(10, power_kw).report(0.02)
    charger.charge(600, power_kw, every_s=10)
    assert charger.leave()[0] == pytest.approx(charger.true_kwh, abs=0.001)


@pytest.mark.parametrize("every_s", [1, 5, 10])
@pytest.mark.parametrize("standby_kw", [0.005, 0.013])
def test_a_counter_that_was_taken_for_one_in_watt_hours_is_cleared_by_small_steps(
    every_s, standby_kw
):
    charger = Charger().draw(0, standby_kw).report()
    for _ in range(30 // every_s):
        charger.draw(every_s, 5).report(standby_kw)
    for _ in range(600 // every_s):
        charger.draw(every_s, 5).report()
    assert charger.leave() == (approx(5 * 630 / 3600, abs=0.001), False)


@pytest.mark.parametrize(("unit", "jump_kwh"), [(1000, 0), (1, 3)])
def test_with_no_power_reading_two_impossible_steps_show_watt_hours_and_one_does_not(
    unit, jump_kwh
):
    charger = Charger(lambda kwh: unit * kwh).report(0).draw(600, 0).report(0)
    charger.draw(60, 0.09 if unit == 1000 else 11).report(0)
    for _ in range(5):
        charger.draw(60, 11).report(0)
    charger.counter = lambda kwh: unit * kwh + jump_kwh
    for _ in range(30):
        charger.draw(60, 11).report(0)
    assert charger.leave()[0] == approx(charger.true_kwh, abs=0.4)


def test_a_stale_power_does_not_make_a_counter_in_watt_hours_one_in_kwh():
    charger = Charger(lambda kwh: 1000 * kwh).charge(1200, 3.5, every_s=10)
    for _ in range(5):
        charger.draw(10, 0.0035).report(3.5)
    charger.charge(900, 0.0035, every_s=10)
    assert charger.leave()[0] == pytest.approx(charger.true_kwh, abs=0.06)


@pytest.mark.parametrize(("value", "kwh"), [(0.6591, 0), (0.4317, 0), (0.5, 0.5), (0.1234, 0.1234)])
def test_an_impossible_first_count_is_believed_only_if_it_is_a_coarse_counters_step(value, kwh):
    assert Charger().draw(60, 0, offer_kw=0).leave(value)[0] == approx(kwh)
