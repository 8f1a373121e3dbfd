"""After an outage, a connect may come before the last car's disconnect."""

import pytest

from controller.model import events
from controller.model.commands import Receipt
from tests.control.rig import Rig


@pytest.fixture
def rig():
    """The old stay was last heard at 1 kWh, an hour ago. The new one began ten minutes ago."""
    rig = Rig()
    rig.connect("a", session="old", time_s=rig.now.utc_s)
    for minute in range(11):
        rig.wait(60 * bool(minute))
        rig.report("a", 6, energy_kwh=minute / 10)
    rig.wait(3600)
    for _ in range(2):
        rig.connect("a", session="new", time_s=rig.now.utc_s - 600)
    return rig


def billed(rig):
    return [(each.session, each.energy_kwh, each.energy_estimated) for each in rig.told(Receipt)]


def session(rig):
    return rig.aggregator.open_stays()["a"].session


def test_the_final_count_decides_the_bill(rig):
    rig.wait(15)
    rig.send(events.Disconnected("a", "old", 1.25))
    assert (billed(rig), session(rig)) == ([("old", 1.25, False)], "new")


def test_the_new_stay_begins_after_one_timeout_at_the_latest(rig):
    rig.wait(rig.aggregator.setup.transformer.charger_timeout_s)
    rig.step()
    assert ([each[0] for each in billed(rig)], session(rig)) == (["old"], "new")


@pytest.mark.parametrize(
    "event", [events.Requested("a", "new", charge_now=True), events.Stopping()]
)
def test_or_as_soon_as_it_is_needed(rig, event):
    rig.send(event)
    assert ([each[0] for each in billed(rig)], session(rig)) == (["old"], "new")


def test_a_stay_that_ends_while_it_waits_is_billed_too(rig):
    rig.send(events.Disconnected("a", "new", 0.5))
    assert [each[0] for each in billed(rig)] == ["old", "new"]
    assert billed(rig)[1][1] == 0.5


def test_a_third_stay_ends_both(rig):
    rig.connect("a", session="third")
    assert ([each[0] for each in billed(rig)], session(rig)) == (["old", "new"], "third")
