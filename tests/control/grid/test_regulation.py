"""Offers that become firm, are followed, and are settled."""

import math

import pytest

from controller.inputs.regulation import read_signal
from controller.model import events
from controller.model.commands import RegulationOffer, Settlement
from controller.model.curves import Constant
from controller.model.prices import Prices
from simulators.experiments.regulation import follow_signal
from tests.control.rig import START_S, Rig, hourly, setup, virtual_site, visit

PAID = Prices(Constant(0.1), Constant(0.02))
SELLS = {"objective": "revenue", "slot_minutes": 30, "regulation_symmetric": True}


def in_the_firm_hour(**site):
    rig = Rig(prices=PAID, options=SELLS, **site)
    rig.wait(2600)
    rig.meter(0)
    for name in "ab":
        rig.connect(name, kwh=25, hours=6, max_kw=7.36)
    assert not any(slot.firm for slot in rig.told(RegulationOffer)[-1].slots)
    rig.obey(rounds=51, seconds=20)
    firm = rig.told(RegulationOffer)[-1].slots[0]
    assert (firm.firm, firm.start.hour, firm.end.hour) == (True, 19, 20)
    assert firm.up_kw == firm.down_kw > 2
    return rig, firm


def total_kw(rig):
    return sum(rig.kw(name) for name in rig.aggregator.stays)


def call(rig, value):
    for _ in range(3):
        rig.send(events.RegulationSignal(value))
        rig.obey(rounds=1)
    return rig.aggregator.status(rig.now).regulation_baseline_kw - total_kw(rig)


def test_a_firm_offer_survives_later_plans_and_is_followed_both_ways():
    rig, firm = in_the_firm_hour()
    rig.connect("c", kwh=5, hours=8)
    assert rig.told(RegulationOffer)[-1].slots[0] == firm
    for value in (1, -1, 0.5, 0):
        assert call(rig, value) == pytest.approx(value * firm.up_kw, abs=0.06)


def test_whole_amperes_follow_without_a_pause():
    rig, firm = in_the_firm_hour(charger=[{"id": name, "phases": ["L1"]} for name in "ab"])
    for value in (1, -1):
        assert call(rig, value) == pytest.approx(value * firm.up_kw, abs=0.23)
    assert [car.pauses for car in rig.aggregator.status(rig.now).cars] == [0, 0]


def test_a_full_site_of_whole_amperes_keeps_an_offer_that_is_only_up():
    cars = [visit(name, 0.7, 6, 19, 7.36) for name in "abcd"]
    chargers = [{"id": car.charger_id, "phases": ["L1"]} for car in cars]
    prices = Prices(hourly(0.1, 0.1, 0.4), hourly(0, 0.1, 0))
    options = {"objective": "revenue", "cost_cap": "none"}
    site = virtual_site(cars, prices=prices, options=options, charger=chargers, capacity_kw=23)
    for second in range(0, 2 * 3600 + 20, 20):
        site.run(until_s=START_S + second)
        site.aggregator.apply(events.RegulationSignal(0.5), site.now)
    first = next(each for each in site.told if isinstance(each, Settlement))
    assert (first.up_kw > 10, first.down_kw, first.broken) == (True, 0, False)


def test_a_call_down_is_followed_past_the_limit_between_phases_where_they_rise_together():
    chargers = [{"id": name, "phases": [f"L{n}"]} for n, name in enumerate("abc", 1)]
    rig = Rig(prices=PAID, options=SELLS, charger=chargers, max_imbalance_a=16, capacity_kw=30)
    rig.wait(2600)
    rig.meter(0)
    for name in "abc":
        rig.connect(name, kwh=25, hours=6, max_kw=7.36)
    rig.obey(rounds=51, seconds=20)
    firm = rig.told(RegulationOffer)[-1].slots[0]
    call(rig, -1)  # The phases rise in turns, which takes several reports.
    assert call(rig, -1) == pytest.approx(-firm.down_kw, abs=0.23)
    assert 16 < min(rig.amperes(*"abc")) >= max(rig.amperes(*"abc")) - 16


def test_a_silent_signal_returns_to_the_baseline_and_a_limit_beats_a_call():
    rig, _ = in_the_firm_hour()
    call(rig, 1)
    rig.obey(rounds=6)
    assert total_kw(rig) == pytest.approx(
        rig.aggregator.status(rig.now).regulation_baseline_kw, abs=0.06
    )
    rig.send(events.RegulationSignal(-1))
    rig.obey(base_kw=15, rounds=1)
    assert total_kw(rig) <= 5


@pytest.mark.parametrize("leaves", [False, True])
def test_the_hour_is_settled_and_a_broken_offer_is_reported(leaves):
    rig, firm = in_the_firm_hour()
    for name in "ab" if leaves else "":
        rig.send(events.Disconnected(name, "s"))
    assert ("regulation" in rig.problems()) is leaves
    rig.obey(rounds=180, seconds=20)
    (settlement,) = rig.told(Settlement)
    assert (settlement.up_kw, settlement.broken) == (firm.up_kw, leaves)
    assert settlement.earned == pytest.approx(0 if leaves else 0.02 * 2 * firm.up_kw, abs=0.003)


def test_a_lopsided_signal_is_followed_and_every_driver_still_leaves_full(tmp_path):
    rows = (f"{second},{0.4 + 0.6 * math.sin(second / 200)}" for second in range(0, 4 * 3600, 2))
    (tmp_path / "signal.csv").write_text("seconds,value\n" + "\n".join(rows))
    visits = [visit(name, 0.5, 3.5, 12, 7.36) for name in "abc"]
    result = follow_signal(
        setup(PAID, SELLS), visits, read_signal(tmp_path / "signal.csv"), START_S
    )
    assert (result.sessions_served, result.caused_overload_kwh) == (3, 0)
    assert result.called_kwh > 1
    assert result.precision > 0.9


def swinging(tmp_path, mean=0.0):
    rows = (f"{s},{mean + 0.7 * math.sin(s / 150)}" for s in range(0, 4 * 3600, 2))
    (tmp_path / "signal.csv").write_text("seconds,value\n" + "\n".join(rows))
    return read_signal(tmp_path / "signal.csv")


@pytest.mark.parametrize("whole_amperes", [False, True])
@pytest.mark.parametrize("mean", [-0.25, 0.25])
def test_calls_that_fill_or_starve_the_cars_break_no_hour(tmp_path, mean, whole_amperes):
    visits = [visit(name, 0.7, 4.1, 5 + n, 4.37) for n, name in enumerate("abcde")]
    chargers = [{"id": each.charger_id, "phases": ["L1"]} for each in visits if whole_amperes]
    made = setup(PAID, {"objective": "revenue"}, charger=chargers)
    result = follow_signal(made, visits, swinging(tmp_path, mean), START_S)
    assert (result.sessions_served, result.hours_offered, result.hours_broken) == (5, 2, 0)
    assert result.precision > 0.9
    assert result.regulation_earned > 0.02 * 2 * 8


def test_a_plan_counts_the_energy_of_the_usual_calls():
    rig = Rig(prices=PAID, options={"objective": "revenue"})
    rig.wait(2600)
    rig.meter(0)
    for name in "abc":
        rig.connect(name, kwh=6, hours=10, max_kw=7.36)
    rig.obey(rounds=51, seconds=20)
    firm = rig.told(RegulationOffer)[-1].slots[0]
    assert (firm.firm, firm.up_kw) == (True, 0)
    planned_kw = sum(
        stay.record.plan.power_at_kw(rig.now.utc_s) for stay in rig.aggregator.stays.values()
    )
    assert planned_kw == pytest.approx(firm.down_kw / 4, rel=0.02)
    assert call(rig, 0) == total_kw(rig) == pytest.approx(0, abs=0.06)
    assert call(rig, -1) == pytest.approx(-firm.down_kw, abs=0.06)


def test_drivers_of_a_crowded_site_are_served_though_the_signal_never_comes():
    visits = [visit(name, 0.5, 6, 17, 7.36) for name in "abcde"]
    site = virtual_site(visits, prices=PAID, options={"objective": "revenue"})
    site.run()
    assert any(isinstance(each, Settlement) for each in site.told)
    assert site.plant.account.sessions_served == 5
