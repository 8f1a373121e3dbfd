"""Offers that become firm, are followed, and are settled."""

import math

import pytest

from controller.inputs.regulation import read_signal
from controller.model import events
from controller.model.commands import RegulationOffer, Settlement
from controller.model.curves import Constant
from controller.model.prices import Prices
from simulators.experiments.regulation import follow_signal
from tests.control.rig import START_S, Rig, setup, visit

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
