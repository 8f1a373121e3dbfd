"""Counters that reset, jump or use the wrong unit never corrupt a bill."""

import pytest

from controller.model import events
from controller.model.commands import Receipt
from controller.model.prices import Prices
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
    assert receipt.energy_kwh == pytest.approx(12, abs=0.001)
    assert receipt.cost == pytest.approx(6 * 0.35 + 6 * 0.15, abs=0.001)
    assert receipt.shortfall_kwh == pytest.approx(18, abs=0.001)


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
    assert rig.told(Receipt)[0].energy_kwh == pytest.approx(0.024, abs=0.001)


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
